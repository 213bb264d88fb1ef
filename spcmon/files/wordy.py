"""Finding the columns and tags that hold words and no numbers, which may be labels."""

from collections import defaultdict

from spcmon.files import words
from spcmon.files.cells import Kind, kind_of
from spcmon.files.layout import Table

_REPEATS = 4  # rows for each different word, at least


def series_of_text(tables: list[Table]) -> dict[str, bool]:
    """By name, whether its words come round again, as products do and remarks do not. Judged by the sample."""
    found = {}
    for table in tables:
        for column in table.columns:
            if column.mostly(Kind.TEXT) and not column.numeric and column not in (*table.tags, table.sole):
                different = len(set(column.sample) - {""})
                is_aside = any(words.is_named(column.heading, one) for one in (words.UNIT, words.REMARK))
                repeats = different > 1 and _REPEATS * different <= len(column.sample)
                found[column.name] = repeats and not (is_aside or table.tags)
        if table.sole:
            cells = defaultdict(set)
            for cell, *tag in zip(table.sole.sample, *(own.sample for own in table.tags), strict=True):
                cells["/".join(filter(None, map(words.tidy, tag)))].add(cell.strip())
            for name, own in cells.items():
                if name and (own := own - {""}) and all(kind_of(cell) is Kind.TEXT for cell in own):
                    found[name] = len(own) > 1
    return found
