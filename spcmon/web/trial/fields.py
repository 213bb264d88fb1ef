"""The form's fields. Each is an option of the command line under a plainer name."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from spcmon.errors import InputError

Study = Literal["look", "analyze", "together", "chart"]

_OF_READING = {
    "time": "Time column",
    "tag": "Tag columns",
    "timezone": "Time zone",
    "date-order": "Date order",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "sheet": "Sheet",
    "header-row": "Header row",
    "sentinel": "Leave out values",
    "valid-range": "Valid range",
}
LABELS = _OF_READING | {
    "value": "Series",
    "together": "Tags of the unit",
    "type": "Chart",
    "subgroup": "Subgroup",
    "size": "Sample size",
    "lsl": "Lower spec limit",
    "usl": "Upper spec limit",
    "target": "Target",
    "rules": "Run rules",
    "limits-from": "Limits from",
    "exclude": "Exclude points",
    "centre": "Centre line",
    "sigma": "Sigma",
    "laney": "Laney's correction",
    "weight": "Weight",
    "slack": "Slack",
    "interval": "Decision interval",
    "onset": "Onset",
    "sunset": "Sunset",
    "trend": "Slow wear",
    "alpha": "Chance of a false alarm",
    "min-effect": "Smallest change",
    "signal": "Kind of number",
    "bounds": "Bounds",
    "unit": "Unit",
    "predictor": "Depends on",
    "running": "Running when",
    "settle": "Settling time",
    "mode": "Product or mode",
    "cycle": "Cycle",
    "wear": "Tool column",
}
_OF_ANY_TAG = ("onset", "alpha", "min-effect", "running", "settle", "mode")
_OF_ONE_SERIES = ("value", "size", "lsl", "usl", "bounds", "unit")
_OF_CHARTS = ("type", "subgroup", "target", "rules", "limits-from", "exclude", "centre", "sigma", "laney")
OF_STUDY: dict[Study, tuple[str, ...]] = {
    "look": (),
    "analyze": (*_OF_ONE_SERIES, *_OF_ANY_TAG, "sunset", "trend", "signal", "predictor", "cycle", "wear"),
    "together": ("together", *_OF_ANY_TAG),
    "chart": (*_OF_ONE_SERIES, *_OF_CHARTS, "weight", "slack", "interval"),
}
CHOICES = {
    "date-order": {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    "decimal": {"point": "Point", "comma": "Comma"},
    "trend": {"allow": "Is allowed"},
    "signal": {"count": "Count", "proportion": "Proportion", "counter": "Running total", "angle": "Angle"},
    "type": {
        "individuals": "Individuals",
        "xbar-r": "Xbar-R",
        "xbar-s": "Xbar-S",
        "p": "p (share defective)",
        "np": "np (number defective)",
        "c": "c (defects)",
        "u": "u (defects per unit)",
        "ewma": "EWMA",
        "cusum": "CUSUM",
    },
    "laney": {"yes": "Apply it"},
}
_PAIRS = ("valid-range", "bounds")
_REPEATED = ("value", "together", "tag", "predictor", "sentinel", "exclude")
# What a message quotes is from the file, and is passed over even if it looks like an option.
_FLAG = re.compile(
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|(?<![\w-])--([a-z]+(?:-[a-z]+)?)(?:([ =])([-+.\w]*\w))?"""
)
_NUMBER = re.compile(r"-?[0-9][-+.e0-9]*")


@dataclass(frozen=True)
class Fields:
    """What was filled in, by the name of the option."""

    given: Mapping[str, Sequence[str]]

    @staticmethod
    def of(study: Study, sent: Mapping[str, Sequence[str]]) -> "Fields":
        given = {name: [text.strip() for text in texts if text.strip()] for name, texts in sent.items()}
        for name, separator in (("sentinel", r"\s+|[;,]\s+|;"), ("exclude", r"\s*\n\s*")):
            given[name] = [part for text in given.get(name, ()) for part in re.split(separator, text) if part]
        given = {name: texts for name, texts in given.items() if texts}
        for name, texts in given.items():
            if name not in _OF_READING and name not in OF_STUDY[study]:
                raise InputError(f"There is no field {name[:40]!r} for this report. Reload the page.")
            if name in CHOICES and texts[0] not in CHOICES[name]:
                raise InputError(f"--{name} cannot be {texts[0][:40]!r}. Choose from its list.")
            if name in _PAIRS and len(texts) != 2:
                raise InputError(f"--{name} takes both ends. For an open one, write inf or -inf.")
            if len(texts) > 1 and name not in _PAIRS + _REPEATED:
                raise InputError(f"--{name} is given twice. Give it once.")
        return Fields(given)

    def all(self, name: str) -> tuple[str, ...]:
        return tuple(self.given.get(name, ()))

    def text(self, name: str) -> str | None:
        return next(iter(self.all(name)), None)

    def numbers(self, name: str) -> tuple[float, ...]:
        return tuple(_number(name, text) for text in self.all(name))

    def number(self, name: str) -> float | None:
        return next(iter(self.numbers(name)), None)

    def whole(self, name: str) -> int | None:
        if (text := self.text(name)) and not re.fullmatch(r"[0-9]{1,9}", text):
            raise InputError(f"--{name} takes a whole number, not {text[:40]!r}.")
        return int(text) if text else None

    def pair(self, name: str) -> tuple[float, float] | None:
        if not (ends := self.numbers(name)):
            return None
        if not ends[0] < ends[1]:
            raise InputError(f"--{name} takes the lowest reading first, and then the highest.")
        return ends[0], ends[1]

    def command(self, study: Study, file: str) -> str:
        """The one that writes the same report, for a POSIX shell."""
        words = [
            "spcmon",
            "chart" if study == "chart" else "analyze",
            f"./{file}" if file[0] == "-" else file,
        ]
        for name, texts in self.given.items():
            if name in (*_PAIRS, "laney"):
                words += [f"--{name}", *(texts if name in _PAIRS else ())]
                continue
            for text in texts:
                is_split = name == "together" and ("," in text or '"' in text)
                words += [f"--{name}", '"' + text.replace('"', '""') + '"' if is_split else text]
        return shlex.join([*words, "--report", "report.html"])


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f"--{name} takes a number with a decimal point, such as 2.5, not {text[:40]!r}.")
    return number


def in_page_terms(message: str) -> str:
    """With the names of the form's fields in place of options.

    >>> in_page_terms("Give --date-order dmy for '--tag', or --sentinel=-200.")
    "Give “Date order: Day first” for '--tag', or “Leave out values: -200”."
    """

    def reworded(found: re.Match[str]) -> str:
        name, gap, value = found.groups("")
        if name not in LABELS:
            return found[0]
        if value in CHOICES.get(name, {}) or _NUMBER.fullmatch(value) or (name, value) == ("tag", "none"):
            shown = CHOICES.get(name, {}).get(value, value)
            if name not in _PAIRS:
                return f"“{LABELS[name]}: {shown}”"
        return f"“{LABELS[name]}”{gap}{value}"

    for placeholder in ("--valid-range LOW HIGH", "--tag COLUMN", "--subgroup N or COL"):
        message = message.replace(placeholder, placeholder.partition(" ")[0])
    return _FLAG.sub(reworded, message)


def named_in(message: str) -> list[str]:
    """The fields that a message asks for."""
    return list(dict.fromkeys(found[1] for found in _FLAG.finditer(message) if found[1] in LABELS))
