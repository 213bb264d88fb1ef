"""A unit's check: a pure function of its window and its normal. It judges shape, and puts the rest on record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spcmon.config.rules import Rules
from spcmon.detection.compare import METHOD_VERSION
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.detection.paper import unit_density
from spcmon.detection.sizes import MIN_SIDE
from spcmon.detection.window import NoVerdict
from spcmon.estimation.curves import Curve
from spcmon.findings import joint
from spcmon.monitoring.readings import Readings, Span
from spcmon.monitoring.unit_readings import scores_of
from spcmon.stats.tails import SMALLEST_P
from spcmon.units.normal import UnitNormal

# A finding's p-value is only a guide: that of a normal deviate which is this large at the limit.
_SCORE_AT_LIMIT = 4.5


@dataclass(frozen=True)
class UnitCheck:
    findings: dict[str, Finding]
    fit: Fit  # of `shape_tag`: the density of its errors in the history, and in the sunset
    shape_tag: str  # the one nearest to its limit for shape
    contributions: list[int]  # each tag's highest ratio since the last check, in percent
    verdict: dict[str, Any]  # as `records.verdict_of` gives it


def judge_unit(
    window: Readings, rules: Rules, normal: UnitNormal, left_out: Sequence[Span], alpha: float
) -> UnitCheck:
    """Each finding but shape is the highest since the last check, as a share of its limit."""
    scores, new = scores_of(window, normal, left_out), slice(-rules.step, None)
    known = np.count_nonzero(~np.isnan(scores.errors[-rules.sunset :]), axis=0)
    if known.max(initial=0) < MIN_SIDE:
        raise NoVerdict("Too much of the window is left out, for silent tags or an upset that has ended.")
    ratios = {name: float(own[:, new].max()) for name, own in scores.ratios.items()}
    peaks = {
        joint.SIZE: ratios["size"],
        joint.SHIFT: max(ratios["shift"], ratios["offset"], float(scores.departures[new].max())),
        joint.STEP: float(np.abs(scores.steps[:, new]).max()),
        joint.NOISE: ratios["noise"],
    }
    distances = normal.shapes.distances(scores.errors, rules.sunset)
    column = int(np.lexsort([known, distances / normal.shapes.limits, known >= MIN_SIDE])[-1])
    findings = {kind.name: _finding(peak, 1.0) for kind, peak in peaks.items()}
    if math.isfinite(limit := float(normal.shapes.limits[column])):
        findings = {"shape": _finding(float(distances[column]), limit)} | findings

    errors = scores.errors[-rules.sunset :, column]
    errors, place = errors[~np.isnan(errors)], normal.places[column]
    unit = float(normal.sd[place] * normal.relations.move_sd[column] * normal.measures["shift"].unit[column])
    fit = Fit(
        Curve.constant(unit * errors.mean()),
        Curve.constant(unit * max(errors.std(), 1e-9)),
        normal.density(column),
        unit_density(errors),
    )
    drift = any(finding.drift for finding in findings.values())
    verdict = {
        "drift": drift,
        "kind": joint.JOINT if drift else None,
        "alpha": alpha,
        "seed": 0,
        "input_hash": window.digest(),
        "method_version": METHOD_VERSION,
        "onset_count": len(window) - rules.sunset,
        "sunset_count": rules.sunset,
    }
    contributions = np.rint(100 * scores.contributions[new].max(axis=0)).astype(int).tolist()
    return UnitCheck(findings, fit, normal.tags[place], contributions, verdict)


def _finding(statistic: float, threshold: float) -> Finding:
    p_value = max(math.erfc(_SCORE_AT_LIMIT * statistic / threshold / math.sqrt(2)), SMALLEST_P)
    return Finding(statistic, threshold, p_value, statistic)
