"""Shape, level and spread: the sunset against the onset, counted only where the tag's history agrees."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from spcmon.detection.explain import Explanation, explain
from spcmon.detection.finding import Finding
from spcmon.findings.kind import Kind, Label, Test, Window
from spcmon.tuning import L2_PER_LOG_RATIO, L2_PER_SD


def size_of_ratio(finding: Finding) -> float:
    return math.log(finding.effect) * L2_PER_LOG_RATIO / L2_PER_SD


def _judge(aspect: str, window: Window) -> Finding | None:
    if window.comparison is None:
        return None
    finding = window.comparison.findings[aspect]
    # One that is far from its threshold is left as it is, whatever the history says.
    if window.standing is None or finding.statistic < finding.threshold / 2:
        return finding
    if (support := window.standing.support(aspect)) >= 1:
        return finding
    # Real, perhaps, but usual for this tag: the threshold is what an unusual change would have scored.
    return replace(finding, threshold=max(finding.threshold, finding.statistic / max(support, 0.1)))


def _explain(aspect: str, window: Window, label: Label) -> Explanation:
    assert window.comparison
    judged = {name: _judge(name, window) or found for name, found in window.comparison.findings.items()}
    return explain(
        replace(window.comparison, findings=judged),
        window.onset,
        window.sunset,
        adjacent=window.adjacent,
        kind=aspect,
        unit=window.rules.reading_unit,
        label=label,
    )


def _kind(aspect: str, effect: str, size: Callable[[Finding], float]) -> Kind:
    test = Test(partial(_judge, aspect), partial(_explain, aspect), size)
    return Kind(aspect, aspect.capitalize(), aspect, f"Change of {aspect}", effect, aspect, test)


SHAPE = _kind("shape", "kernel distance {:.3f}", lambda finding: finding.statistic / L2_PER_SD)
LEVEL = _kind("level", "{:+z.2f} sd", lambda finding: finding.effect)
SPREAD = _kind("spread", "sd \N{MULTIPLICATION SIGN} {:.2f}", size_of_ratio)
