"""What a monitor would learn if it started now, for `spcmon check`."""

from collections.abc import Mapping

from spcmon.config.entry import Monitor
from spcmon.detection.gauge import runs_of
from spcmon.learning.normal import Normal
from spcmon.learning.rests import learn_rests
from spcmon.monitoring.check import budget_for
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.remembering import in_present_state, learn_from, within_reach
from spcmon.monitoring.state import Learning
from spcmon.monitoring.tags import Tag
from spcmon.sources.feed import Feed
from spcmon.sources.past import read_past


def pasts_of(feed: Feed, latest: Mapping[Tag, Readings]) -> dict[Tag, Readings]:
    """What came before each tag's `latest` readings."""
    starts = {tag: int(readings.times[0]) for tag, readings in latest.items() if len(readings) > 1}
    return read_past(feed, starts) if starts else {}


def preview(feed: Feed, entry: Monitor, tag: Tag, past: Readings, latest: Readings) -> Normal | None:
    """From the tag's `past` and its `latest` readings, or from the entry's baseline."""
    if not entry.learn:
        return None
    if period := entry.baseline:
        history = feed.between([tag], period.start, period.end)[tag].readings
    elif len(past) and learn_rests(past.values).stuck_in(past.values)[-1]:
        # A sensor that is frozen at the start is stuck, and has not found a new state.
        history = past[: int(runs_of(past.values)[0][-1])]
    else:
        # The sunset is what is to be judged, and a sensor that is stuck in it must not pass for flat.
        history = in_present_state(past, entry) + latest[: max(len(latest) - entry.sunset, entry.onset)]
    return learn_from(within_reach(history, entry), entry, budget_for(latest, entry).alpha, Learning())
