"""Counting a monitor's censored readings, and saying how they enter its figures."""

from collections import Counter
from collections.abc import Iterator

from spcmon import censoring
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.tags import Tag, plain
from spcmon.monitoring.unit_readings import MEMBER
from spcmon.sources.feed import Feed
from spcmon.sources.labels import as_tag
from spcmon.sources.paging import PAGE
from spcmon.sources.probing import rows_in


def censored_notes(feed: Feed, tag: Tag, readings: Readings) -> Iterator[str]:
    """For readings that the feed has given. Only if it has met a censored cell are their rows read again."""
    if not feed.has_met_censored or not len(readings):
        return
    cells = _cells(feed, tag, int(readings.times[0]), int(readings.times[-1]))
    if counts := Counter(str(cell).strip() for cell in cells if censoring.stand_in(cell) is not None):
        ((usual, _),) = counts.most_common(1)
        yield (
            f"Of the latest {len(cells):,} values, {counts.total():,} {'is' if counts.total() == 1 else 'are'} "
            f"censored, that is, known only to lie beyond a limit. They enter all figures as {censoring.RULE}: "
            f"{usual!r} counts as {censoring.stand_in(usual):g}."
        )


def _cells(feed: Feed, tag: Tag, first: int, last: int) -> list[object]:
    layout, column = feed.layout, feed.time_column()
    assert column
    rows = rows_in(feed.plant, layout, [([tag], column.bound(first, -1), column.bound(last + 1, 1))], PAGE)
    places = {role: place for place, role in enumerate(layout.roles())}
    own = [row for row in rows if not layout.each or as_tag(row[places["tag"]]) == plain(tag)]
    members = [role for role, name in layout.column_roles().items() if name.startswith(MEMBER)]
    return [row[places[role]] for role in members or ["value"] for row in own]
