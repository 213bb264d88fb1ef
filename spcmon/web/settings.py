"""What charts need of a monitor's settings. Those on record may hold a ${VAR}, so they are read with care."""

from collections.abc import Callable, Mapping
from typing import Any

from spcmon.config.rules import Rules
from spcmon.web.charts import Spec
from spcmon.web.drawing import UNBOUNDED, Labels

Settings = Mapping[str, Any]


def labels_of(settings: Settings) -> Labels:
    value = settings.get("value") or settings.get("series") or "Reading"
    names = settings.get("predictor") or []
    names = [names] if isinstance(names, str) else names
    # A predictor in rows of its own goes by its tag, and may have no `predictor` key at all.
    tag = " ".join(map(str, settings.get("predictor_where", {}).values()))
    lone = " of ".join(filter(None, [*names, tag])) if len(names) < 2 else ""
    # Beside a cycle or wear it gets a curve with theirs, and checks no longer see it.
    predictor = None if settings.get("cycle") or settings.get("wear") else lone or None
    rules, zone = _rules(settings), settings.get("timezone") or "UTC"
    return Labels(
        value,
        rules.reading_unit,
        predictor,
        is_angle=rules.signal == "angle",
        lone=lone,
        zone=zone,
        bounds=_bounds(settings),
    )


def _bounds(settings: Settings) -> tuple[float, float]:
    try:
        low, high = map(float, settings.get("bounds") or UNBOUNDED)  # on record, inf is text
    except ValueError:
        return UNBOUNDED
    return low, high


def units_of(settings: Settings) -> Callable[[str], str]:
    return _rules(settings).unit_of


def spec_of(settings: Settings, mode: str | None) -> Spec:
    # What a ${VAR} stood for at the time is not known.
    low, high, _ = _rules(settings).spec(mode)
    return low if isinstance(low, int | float) else None, high if isinstance(high, int | float) else None


def _rules(settings: Settings) -> Rules:
    keys = ("unit", "signal", "lsl", "usl")
    return Rules.model_construct(**{key: settings[key] for key in keys if key in settings})
