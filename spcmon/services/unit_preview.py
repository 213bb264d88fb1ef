"""For `spcmon check`: what a unit would learn if it started now."""

from spcmon.config.entry import Monitor
from spcmon.monitoring import unit_learning
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.remembering import within_reach
from spcmon.monitoring.tags import Tag
from spcmon.sources.feed import Feed
from spcmon.units.words import describe


def preview_unit(feed: Feed, entry: Monitor, tag: Tag, history: Readings) -> str | None:
    """In words, from its `history` or from the entry's baseline."""
    if period := entry.baseline:
        history = feed.between([tag], period.start, period.end)[tag].readings
    elif len(history) < entry.window:
        return None
    normal = unit_learning.learn_from(within_reach(history, entry.rules), entry.rules)
    return None if normal is None else describe(normal)
