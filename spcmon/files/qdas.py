"""The Q-DAS ASCII transfer format of measuring machines: a .dfq file, or a .dfd with its .dfx.

Lines such as "K2002/1 Diameter" give a numbered field of a characteristic; number 0 stands for all.
Readings are such fields too, or lines with each characteristic's fields in a fixed order.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cellwriter import Numbered, as_cells
from spcmon.files.report import Report, listed

SIGNATURE = re.compile(r"\s*K(?:0100|1\d{3}(?:/\d+)?) ")

_FIELD = re.compile(r"K(\d{4})(?:/(\d+))?((?:/\d+)*)(?: (.*))?")
_NEXT_CHARACTERISTIC, _NEXT_FIELD = "\x0f", "\x14"
_VALUE, _ATTRIBUTE, _TIME, _DEFECTS, _PART, _PART_NAME = 1, 2, 4, 21, 1001, 1002
_NUMBER, _NAME, _TYPE, _NOMINAL, _UNIT = 2001, 2002, 2004, 2101, 2142
_LIMITS = ((2110, 2112, 2120), (2111, 2113, 2121))  # the limit, its allowance, and its type
_EMPTY = ("255", "256")  # attributes of a place that is only held open

Fields = dict[int, str]


@dataclass
class _Reading:
    line: int
    fields: Fields


def rows(text: IO[str], report: Report) -> Iterator[Numbered]:
    """A table with a row for each reading."""
    text.seek(0)
    described = _describe(text)
    names = _names(described)
    for index, name in names.items():
        low, high = (_limit(described[index], *keys) for keys in _LIMITS)
        if (low, high) != (None, None):
            report.specs[name] = low, high
    if report.specs:
        said = (f"{name}: {_in_words(*limits)}" for name, limits in report.specs.items())
        report.decisions["spec limits"] = listed(said)
    text.seek(0)
    dated = any(reading.fields.get(_TIME) for _, reading in _readings(text, described))
    text.seek(0)
    yield 1, ["Time" * dated, "Characteristic", "Value", "Unit"]
    latest: dict[int, str] = {}
    for index, reading in _readings(text, described):
        if index not in names:
            raise InputError(
                f"line {reading.line} has a reading of characteristic {index}, which the file does not "
                "describe. Export it again."
            )
        # A time that is left out is that of the reading before, or of the part's other characteristics.
        if stamp := re.sub(r"/(?=\d\d?(:|$))(?<=.{8}/)", " ", reading.fields.get(_TIME, "")):
            latest[index] = latest[0] = stamp
        cell = reading.fields[_VALUE]
        if reading.fields.get(_ATTRIBUTE) in _EMPTY:
            report.skip("marked as empty", [reading.line], names[index])
        elif cell:
            cells = as_cells([cell if (value := _number(cell)) is None else value])
            when = latest.get(index) or latest.get(0, "")
            yield reading.line, [when, names[index], *cells, described[index].get(_UNIT, "")]


def _fields(text: str) -> Iterator[tuple[int, int, str]]:
    """The key, characteristic and content of each field on a line."""
    if match := _FIELD.fullmatch(text):
        for position, content in enumerate((match[4] or "").split(_NEXT_CHARACTERISTIC), 1):
            yield int(match[1]), int(match[2] or position), content.strip()


def _describe(lines: Iterable[str]) -> dict[int, Fields]:
    described: defaultdict[int, Fields] = defaultdict(dict)
    part = ""
    for text in lines:
        for key, index, content in _fields(text.strip(" \n")):
            if key == _PART or (key == _PART_NAME and not part):
                part = content
            elif 2000 < key < 3000 and content:
                described[index][key] = content
                described[index].setdefault(_PART, part)
    common = described.pop(0, {})
    return {index: common | fields for index, fields in described.items()}


def _names(described: dict[int, Fields]) -> dict[int, str]:
    """Names that repeat take their part, or else their position."""
    names = {n: words.tidy(own.get(_NAME) or own.get(_NUMBER, f"no. {n}")) for n, own in described.items()}
    several = len({fields[_PART] for fields in described.values()}) > 1
    for pattern in ("{part}/{name}" if several else "{name}", "{name} ({n})"):
        counts = Counter(names.values())
        for n, name in names.items():
            if counts[name] > 1:
                names[n] = pattern.format(part=words.tidy(described[n][_PART]), name=name, n=n)
    return names


def _readings(lines: Iterable[str], described: dict[int, Fields]) -> Iterator[tuple[int, _Reading]]:
    """Each reading is held until the next of its characteristic, as later lines may add fields to it."""
    held: dict[int, _Reading] = {}
    for line, text in enumerate(lines, 1):
        text = text.strip(" \n")
        found = list(_fields(text))
        if text and not found:
            for index, entry in enumerate(text.split(_NEXT_CHARACTERISTIC), 1):
                cells = [cell.strip() for cell in entry.split(_NEXT_FIELD)]
                if described.get(index, {}).get(_TYPE) == "1":  # sample size, defects, and a zero
                    cells = cells[1:2] + cells[3:]
                if any(cells):
                    found += [
                        (key, index, cell)
                        for key, cell in zip((_VALUE, _ATTRIBUTE, _TIME), cells, strict=False)
                    ]
        for key, index, content in found:
            if key in (_VALUE, _DEFECTS):
                if index in held:
                    yield index, held.pop(index)
                held[index] = _Reading(line, {_VALUE: content})
            elif key in (_ATTRIBUTE, _TIME):
                for each in [index] if index else held:
                    if each in held:
                        held[each].fields[key] = content
    yield from held.items()


def _limit(fields: Fields, limit: int, allowance: int, kind: int) -> float | None:
    if fields.get(kind) in ("0", "2"):  # none, or a natural boundary
        return None
    stated, nominal, offset = (_number(fields.get(key, "")) for key in (limit, _NOMINAL, allowance))
    if stated is None and nominal is not None and offset is not None:
        return float(f"{nominal + offset:.14g}")
    return stated


def _in_words(low: float | None, high: float | None) -> str:
    return f"at most {high}" if low is None else f"at least {low}" if high is None else f"{low} to {high}"


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
