"""A period of one monitor: its alerts from the store, and its readings from the source."""

import numpy as np
import sqlalchemy as sa

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.daemon.feeds import Feeds
from spcmon.errors import SpcmonError
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.state import EARLIEST, State
from spcmon.store import history
from spcmon.store.history import Record
from spcmon.web.clocks import Clock
from spcmon.web.exhibits import from_source
from spcmon.web.site import Site
from spcmon.web.timelines import Frame

MOST_READINGS = 200_000  # asked of the plant's database for one page
_MOST_VALUES = 500_000  # likewise, for all the tags of a unit together
_MOST_ALERTS = 200
NO_ROWS = Rows(Readings(np.empty(0, np.int64), np.empty(0)))


def frame_of(connection: sa.Connection, name: str, state: State, start: int, end: int) -> Frame:
    return Frame(start, end, _alerts_in(connection, name, start, end), Clock.of(state.last_reading))


def newest(state: State) -> int:
    """The last reading, which need not be recent, or the last row of a stop that followed it."""
    if state.last_reading is None:
        return times.now()
    is_stopped = state.tally.pause in ("stopped", "settling")
    return max(state.last_reading, state.tally.paused_at or EARLIEST) if is_stopped else state.last_reading


def longest(state: State, tags: list[str] | None) -> int:
    """The longest period whose readings a page may fetch. `tags` are those of a unit."""
    return int(_most(tags) * state.interval) if state.interval else 1000 * times.YEAR


def rows_in(
    site: Site, entry: Monitor, state: State, frame: Frame, tags: list[str] | None
) -> tuple[Rows, str]:
    """The period's rows, and why there are no readings, if there are none."""
    last = state.last_reading or EARLIEST
    # Only a monitor that has yet to fill its first window has no start.
    if min(frame.end, last) - frame.start > longest(state, tags) and frame.start != EARLIEST:
        return NO_ROWS, f"The period may hold over {_most(tags):,} of them. Choose a shorter one."
    end = min(frame.end, max(last, state.tally.paused_at or EARLIEST))
    # A pattern may match other tags by now.
    reading = entry.model_copy(update={"values": tags}) if tags else entry

    def read() -> Rows:
        with Feeds(site.config) as feeds:
            return feeds.open(reading, state.pace).between([state.tag], frame.start, end)[state.tag]

    try:
        found = from_source(site.reading_sources, read) if frame.start <= end else NO_ROWS
    except SpcmonError as error:
        return NO_ROWS, str(error)
    if not found.readings and found.pauses():
        return found, "None counted in this period: the machine was stopped, settling or in another mode."
    return found, "" if found.readings else "The source has none in this period."


def _most(tags: list[str] | None) -> int:
    return min(MOST_READINGS, _MOST_VALUES // len(tags)) if tags else MOST_READINGS


def _alerts_in(connection: sa.Connection, name: str, start: int, end: int) -> list[Record]:
    opened = history.alerts(
        connection, monitor=name, start=start, end=end, newest_first=True, limit=_MOST_ALERTS
    )
    by_id = {alert["id"]: alert for alert in opened}
    by_id |= {alert["id"]: alert for alert in history.alerts(connection, monitor=name, at=start)}
    return [by_id[alert_id] for alert_id in sorted(by_id, reverse=True)]
