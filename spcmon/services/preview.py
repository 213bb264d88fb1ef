"""What a monitor would learn if it started now, for `spcmon check`."""

from collections.abc import Mapping

from spcmon.config.entry import Monitor
from spcmon.learning.normal import Normal
from spcmon.monitoring.check import budget_for
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.remembering import in_present_state, learn_from, within_reach
from spcmon.monitoring.state import Learning
from spcmon.monitoring.tags import Tag
from spcmon.sources.feed import Feed
from spcmon.sources.past import read_past


def preview(feed: Feed, entry: Monitor, latest: Mapping[Tag, Readings]) -> dict[Tag, Normal | None]:
    """From each tag's `latest` readings and its past, or from the entry's baseline."""
    latest = {tag: readings for tag, readings in latest.items() if len(readings) > 1}
    if not entry.learn or not latest:
        return {}
    if period := entry.baseline:
        histories = {tag: feed.between([tag], period.start, period.end)[tag].readings for tag in latest}
    else:
        pasts = read_past(feed, {tag: int(readings.times[0]) for tag, readings in latest.items()})
        histories = {}
        for tag, past in pasts.items():
            # The sunset is what is to be judged, and a sensor that is stuck in it must not pass for flat.
            onset = latest[tag][: max(len(latest[tag]) - entry.sunset, entry.onset)]
            histories[tag] = in_present_state(past, entry) + onset
    normals = {}
    for tag, history in histories.items():
        history, alpha = within_reach(history, entry), budget_for(latest[tag], entry).alpha
        normals[tag] = learn_from(history, entry, alpha, Learning())
    return normals
