"""What a monitor would learn if it started now, for `spcmon check`."""

from collections.abc import Mapping

from spcmon.config.entry import Monitor
from spcmon.learning.normal import Normal
from spcmon.monitoring.check import budget_for
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.remembering import before_freezing, in_present_state, learn_from, within_reach
from spcmon.monitoring.state import Learning
from spcmon.monitoring.tags import Tag
from spcmon.sources.feed import Feed
from spcmon.sources.past import read_past


def pasts_of(feed: Feed, latest: Mapping[Tag, Readings]) -> dict[Tag, Readings]:
    """What came before each tag's `latest` readings."""
    starts = {tag: int(readings.times[0]) for tag, readings in latest.items() if len(readings) > 1}
    return read_past(feed, starts) if starts else {}


def baseline_of(feed: Feed, entry: Monitor, tag: Tag) -> Readings | None:
    period = entry.baseline
    return feed.between([tag], period.start, period.end)[tag].readings if period else None


def preview(feed: Feed, entry: Monitor, tag: Tag, past: Readings, latest: Readings) -> Normal | None:
    """From the tag's `past` and its `latest` readings, or from the entry's baseline."""
    if not entry.learn:
        return None
    if (baseline := baseline_of(feed, entry, tag)) is not None:
        history = baseline
    elif (thawed := before_freezing(past)) is not None:
        history = thawed
    else:
        # The sunset is what is to be judged, and a sensor that is stuck in it must not pass for flat.
        history = in_present_state(past, entry) + latest[: max(len(latest) - entry.sunset, entry.onset)]
    return learn_from(within_reach(history, entry), entry, budget_for(latest, entry).alpha, Learning())
