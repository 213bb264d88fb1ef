"""Getting a snapshot's readings back, from the store or the source, and recomputing it from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.file import recorded_entry, recorded_rules
from spcmon.config.rules import Rules, Spec
from spcmon.config.schema import Config
from spcmon.config.variables import variables_in
from spcmon.daemon.engines import one_blas_thread
from spcmon.daemon.feeds import Feeds
from spcmon.detection.compare import METHOD_VERSION, NoVerdict
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.detection.limits import Summary
from spcmon.errors import SpcmonError
from spcmon.learning.adjustment import Adjustment
from spcmon.learning.normal import Normal
from spcmon.monitoring.chart_points import bounds_of
from spcmon.monitoring.check import Effort, Sides, judge, split
from spcmon.monitoring.method_1 import split_as_method_1
from spcmon.monitoring.readings import Readings, Values
from spcmon.monitoring.records import verdict_of
from spcmon.monitoring.state import Mark, Pace
from spcmon.monitoring.unit_check import judge_unit
from spcmon.store import evidence, history, monitors, tables
from spcmon.store.connection import Store
from spcmon.store.history import Record
from spcmon.store.snapshots import documented_columns, measures_of
from spcmon.units.normal import UnitNormal


class SourceChanged(SpcmonError):
    """The source no longer holds the readings that a check saw."""


@dataclass(frozen=True)
class CheckInputs:
    snapshot: Record  # as `history.snapshot_row` gives it
    rules: Rules
    sides: Sides
    normal: Normal | None
    kept: bool  # by the store, rather than read from the source again
    unit: UnitNormal | None = None  # in place of `normal`, for a unit

    @cached_property
    def adjustment(self) -> Adjustment | None:
        return self.sides.adjusted(self.rules, self.normal)[1]

    @property
    def spec(self) -> Spec:
        return self.rules.spec(self.snapshot["detail"].get("mode"))

    def summarise(self) -> Summary:
        if self.rules.values:
            raise SpcmonError("A unit has no one reading to give limits for.")
        # An angle is summarised unwrapped, and may then lie below 0.
        bounds = None if self.rules.signal == "angle" else bounds_of(self.rules, self.sides.readings.values)
        return self.sides.summarise(
            self.snapshot["fit"], self.spec.lsl, self.spec.usl, self.adjustment, bounds
        )


@dataclass(frozen=True)
class Reproduction:
    readings_from: Literal["store", "source"]
    differences: list[str]
    obstacle: str | None = None  # why nothing can be said, for or against the snapshot

    @property
    def outcome(self) -> Literal["agrees", "disagrees", "cannot_reproduce"]:
        return "cannot_reproduce" if self.obstacle else "disagrees" if self.differences else "agrees"


def reproduce(config: Config, store: Store, snapshot_id: int) -> Reproduction:
    """A snapshot disagrees only if the very readings and settings that it names give another result."""
    with store.read() as connection:
        row = history.snapshot_row(connection, snapshot_id)
        settings = monitors.settings_by_id(connection, row["settings_id"])
        kept = evidence.kept(connection, [row["input_hash"]])
    origin: Literal["store", "source"] = "store" if kept else "source"
    try:
        found = differences(inputs_of(config, store, snapshot_id))
    except SourceChanged as error:
        return Reproduction(origin, [], f"{error} {_unrecorded(settings)}".strip())
    except SpcmonError as error:
        return Reproduction(origin, [], str(error))
    # The readings matched their hash, so only a variable among the rules can be to blame.
    if found and (doubt := _unrecorded({key: settings.get(key) for key in Rules.model_fields})):
        return Reproduction(origin, found, f"{doubt} With today's, the result differs: {'; '.join(found)}.")
    return Reproduction(origin, found)


def _unrecorded(settings: Record) -> str:
    names = ", ".join(f"${{{name}}}" for name in variables_in(settings))
    return names and f"The value that {names} had at the time is not on record, and may have been another."


def inputs_of(config: Config, store: Store, snapshot_id: int) -> CheckInputs:
    """Exactly the readings that the check saw, or an error that says why they cannot be had."""
    with store.read() as connection:
        row = history.snapshot_row(connection, snapshot_id)
        settings = monitors.settings_by_id(connection, row["settings_id"])
        kept = evidence.kept(connection, [row["input_hash"], row["reference_hash"] or ""])
        learned = evidence.normal(connection, row["detail"]["normal"]) if "normal" in row["detail"] else None
        saved = monitors.load(connection, tables.monitors.c.name == row["monitor"]).get(row["monitor"])
    rules, normal = recorded_rules(settings), learned if isinstance(learned, Normal) else None
    unit = learned if isinstance(learned, UnitNormal) else None
    if (readings := kept.get(row["input_hash"])) is not None:
        sides = Sides(
            readings[: row["onset_count"]], readings[row["onset_count"] :], row["detail"]["adjacent"]
        )
        return CheckInputs(row, rules, sides, normal, True, unit)
    start, end = times.from_datetime(row["window_start"]), times.from_datetime(row["window_end"])
    tag = saved.state.tag if saved else None
    entry = recorded_entry(settings)
    with Feeds(_as_then(config, entry, settings)) as feeds:
        # A pattern may match other tags by now.
        entry = entry.model_copy(update={"values": unit.tags}) if unit else entry
        pace = Pace(*row["detail"]["pace"]) if "pace" in row["detail"] else None
        feed = feeds.open(entry, pace)
        feed = feed.as_method_1() if row["method_version"] == 1 else feed
        found = feed.between([tag], start, end)[tag].readings
    window = found[: Mark(end, row["detail"].get("ties", 1)).count_in(found)]
    sides_now = _sides(row, window[-rules.window :], rules, kept.get(row["reference_hash"]))
    if sides_now is None or sides_now.readings.digest() != row["input_hash"]:
        how = (
            f"{len(window):,} readings"
            if len(window) != rules.window
            else "as many readings, but not the same"
        )
        raise SourceChanged(
            f"The source has changed since snapshot {snapshot_id} was taken: from {times.iso(start)} to "
            f"{times.iso(end)} the check saw {rules.window:,} readings, and there are now {how}. Rows were purged, "
            "added late or edited. Only checks that open or close an alert keep their own readings."
        )
    return CheckInputs(row, rules, sides_now, normal, False, unit)


def _as_then(config: Config, entry: Monitor, settings: Record) -> Config:
    """The config, with the entry's source in the time zone that it had."""
    if entry.is_imported:
        return config
    name = str(entry.source)
    if name not in config.sources:
        raise SpcmonError(f"The readings came from [sources.{name}], which the config no longer has. Add it.")
    source = config.sources[name].model_copy(update={"timezone": settings["timezone"]})
    return config.model_copy(update={"sources": {name: source}})


def differences(inputs: CheckInputs) -> list[str]:
    """Recompute the check. Returns how it differs from the snapshot: nothing, if it agrees."""
    row = inputs.snapshot
    if row["method_version"] > METHOD_VERSION:
        raise SpcmonError(
            f"Snapshot {row['id']} was computed by version {row['method_version']} of the method, and this spcmon "
            f"has version {METHOD_VERSION}. Reproduce it with the spcmon that wrote it."
        )
    if inputs.normal is None and inputs.unit is None and "normal" in row["detail"]:
        raise SpcmonError(
            f"store: the normal by which snapshot {row['id']} was judged is gone. Run `spcmon audit verify`."
        )
    one_blas_thread()
    if inputs.unit:
        return _unit_differences(inputs, inputs.unit)
    pinned, method = row["detail"]["onset"] == "baseline", row["method_version"]
    least: Effort = "brief" if row["detail"].get("brief") else "full"
    check = judge(
        inputs.sides, inputs.rules, row["alpha"], inputs.normal, pinned=pinned, method=method, least=least
    )
    findings, comparison = check.findings, check.window.comparison
    if comparison is None:
        return [f"recomputed, the readings give no verdict: {check.doubt}"]
    columns = verdict_of(check) | documented_columns(findings)
    found = _mismatches(row, columns) or _mismatches(_flat(row["findings"]), _flat(findings))
    return found + _fit_differences(row["fit"], comparison.fit, check.judged.x)


def _unit_differences(inputs: CheckInputs, normal: UnitNormal) -> list[str]:
    row, detail = inputs.snapshot, inputs.snapshot["detail"]
    check = judge_unit(inputs.sides.readings, inputs.rules, normal, detail.get("spans", ()), row["alpha"])
    found = _mismatches(row, check.verdict | documented_columns(check.findings))
    found = found or _mismatches(_flat(row["findings"]), _flat(check.findings))
    found += _mismatches(detail, {"shape_tag": check.shape_tag})
    if not np.allclose(detail["contributions"], check.contributions, rtol=1e-3, atol=1):
        found.append("contributions: the stored ones differ from the recomputed ones")
    return found + _fit_differences(row["fit"], check.fit, np.zeros(1))


def _fit_differences(stored: Fit, recomputed: Fit, at: Values) -> list[str]:
    found, fresh, grid = [], Fit.unpack(recomputed.pack()), np.linspace(-6, 6, 121)
    for part, x in (("onset_density", grid), ("sunset_density", grid), ("scale", at), ("regression", at)):
        size = 1 if x is grid else fresh.scale(x)
        if (abs(getattr(stored, part)(x) - getattr(fresh, part)(x)) > 1e-2 * size).any():
            found.append(f"{part}: the stored coefficients differ from the recomputed ones")
    return found


def _flat(findings: Mapping[str, Finding]) -> Record:
    return {f"{kind} {name}": value for kind, f in findings.items() for name, value in measures_of(f).items()}


def _mismatches(stored: Record, recomputed: Record) -> list[str]:
    return [
        f"{name}: stored {stored.get(name)}, recomputed {value}"
        for name, value in recomputed.items()
        if not agree(name, stored.get(name), value)
    ]


def agree(name: str, stored: object, recomputed: object) -> bool:
    """Another processor rounds differently: by up to 0.01% in 3,000 simulated checks on three kinds of them."""
    if not (isinstance(stored, float) and isinstance(recomputed, float)):
        return stored == recomputed
    # A small p-value magnifies the rounding of its threshold by about its own logarithm.
    gain = max(-2 * math.log(recomputed), 1) if name.endswith("p_value") and recomputed > 0 else 1
    return math.isclose(stored, recomputed, rel_tol=1e-3 * gain, abs_tol=1e-12)


def _sides(row: Record, window: Readings, rules: Rules, reference: Readings | None) -> Sides | None:
    try:
        if len(window) != rules.window:
            return None
        if rules.values:
            return Sides(window[: -rules.sunset], window[-rules.sunset :], adjacent=True)
        if row["method_version"] == 1:
            return split_as_method_1(window, rules, reference)
        return split(window, rules, reference, row["detail"].get("spans", ()))
    except NoVerdict:
        return None
