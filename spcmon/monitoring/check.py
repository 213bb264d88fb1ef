"""One check: a pure function of a window, the rules, what was learned and a seed derived from the readings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from spcmon import times, tuning
from spcmon.config.rules import Rules
from spcmon.detection.bounds import Bounds
from spcmon.detection.brief import is_steady
from spcmon.detection.budget import Budget, split_budget
from spcmon.detection.compare import METHOD_VERSION, Comparison, NoVerdict, assess
from spcmon.detection.explain import explain
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.detection.limits import Summary, summarise
from spcmon.detection.rates import summarise_rates
from spcmon.detection.sizes import MIN_SIDE
from spcmon.findings import KINDS, Kind
from spcmon.findings.kind import Window
from spcmon.learning.adjustment import Adjustment
from spcmon.learning.normal import Normal
from spcmon.learning.standing import stand
from spcmon.monitoring import adjusting
from spcmon.monitoring.alerts import Signal, leading_aspect
from spcmon.monitoring.readings import Readings, Span, Values, usual_interval

# Spent on comparing onset with sunset. With none, there are no densities for a snapshot.
Effort = Literal["none", "brief", "full"]


@dataclass(frozen=True)
class Sides:
    onset: Readings
    sunset: Readings
    adjacent: bool

    @cached_property
    def readings(self) -> Readings:
        return self.onset + self.sunset

    @property
    def x(self) -> Values:
        """What the regression and scale are functions of, at each reading."""
        predictor = self.readings.predictor
        return np.arange(len(self.onset) + len(self.sunset), dtype=float) if predictor is None else predictor

    def adjusted(self, rules: Rules, normal: Normal | None) -> tuple["Sides", Adjustment | None, float]:
        """As they are judged, by what, and how many times its error inflates the variance of a shift."""
        adjustment, inflation = adjusting.for_window(self.onset, self.sunset, rules, normal)
        judged = self.adjusted_by(adjustment)
        if adjustment and min(len(judged.onset), len(judged.sunset)) < max(
            MIN_SIDE, min(len(self.onset), len(self.sunset)) // 5
        ):
            raise adjusting.unseen(self.sunset, rules, is_learned=normal is not None)
        return judged, adjustment, inflation

    def adjusted_by(self, adjustment: Adjustment | None) -> "Sides":
        if adjustment is None:
            return self
        return Sides(
            adjusting.adjust(self.onset, adjustment), adjusting.adjust(self.sunset, adjustment), self.adjacent
        )

    def summarise(
        self,
        fit: Fit,
        lsl: float | None,
        usl: float | None,
        adjustment: Adjustment | None = None,
        bounds: Bounds | None = None,
    ) -> Summary:
        """Limits and capability of the process as it is now, that is, over the sunset."""
        if counts := adjusting.counts_of(self.sunset, adjustment):
            return summarise_rates(counts, lsl=lsl, usl=usl)
        judged = self.adjusted_by(adjustment)
        positions, values = np.arange(len(judged.sunset), dtype=float) + len(judged.onset), self.sunset.values
        centre, scale = fit.conditions(positions, judged.sunset.predictor)
        if adjustment:
            values, centre, scale = adjusting.restored(self.sunset, adjustment, centre, scale)
        if adjustment and adjustment.is_angle and lsl is not None and usl is not None:
            turns = 360 * round((adjustment.bearing - (lsl + usl) / 2) / 360)
            lsl, usl = (None, None) if adjustment.by_turns else (lsl + turns, usl + turns)
        return summarise(values, centre, scale, fit.error_density, lsl=lsl, usl=usl, bounds=bounds)


@dataclass(frozen=True)
class Check:
    sides: Sides
    judged: Sides  # as adjusted, and without what could not be
    adjustment: Adjustment | None
    window: Window
    findings: dict[str, Finding]  # by kind
    alpha: float
    input_hash: str
    seed: int
    method: int
    doubt: str  # why onset and sunset could not be compared
    effort: Effort

    @cached_property
    def signals(self) -> dict[str, Signal]:
        """By aspect: as its finding that is nearest to an alert, with the size of the first that drifts."""
        signals, by_aspect = {}, defaultdict(list)
        for name, found in self.findings.items():
            by_aspect[KINDS[name].aspect].append((KINDS[name], found))
        for aspect, own in by_aspect.items():
            kind, nearest = max(own, key=lambda pair: pair[1].statistic / pair[1].threshold)
            sized, finding = next((pair for pair in own if pair[1].drift), (kind, nearest))
            assert sized.test
            size = sized.test.size(finding)
            signals[aspect] = Signal(kind.alert, nearest.statistic / nearest.threshold, nearest.p_value, size)
        return signals

    @cached_property
    def kind(self) -> str | None:
        """The kind of alert that describes the check's drift best, or None without drift."""
        aspect = leading_aspect(self.signals)
        return None if aspect is None else self.signals[aspect].alert

    def explain(self, alert: str) -> tuple[str, int]:
        """What changed, in words, and the time of the reading from about which it did."""
        kinds = (KINDS[name] for name, finding in self.findings.items() if finding.drift)
        test = next(kind.test for kind in kinds if kind.alert == alert and kind.test)
        explanation = test.explain(self.window, self._label)
        since = int(self.judged.readings.times[explanation.since])
        if counts := adjusting.counts_of(self.sides.readings, self.adjustment):
            wider = "spread" not in self.signals or self.signals["spread"].size > 0
            return adjusting.in_counts(
                counts, self.sides.readings, explanation.since, alert, wider=wider
            ), since
        return adjusting.remarked(explanation.text, self.adjustment), since

    def _label(self, position: int) -> str:
        return times.in_words(int(self.judged.readings.times[position]))


def split(window: Readings, rules: Rules, reference: Readings | None, left_out: Sequence[Span] = ()) -> Sides:
    """The onset, which is `reference` if there is one, and the sunset."""
    onset = window[: rules.onset].outside(left_out) if reference is None else reference
    sunset = window[-rules.sunset :].outside(left_out)
    if min(len(onset), len(sunset)) < MIN_SIDE:
        raise NoVerdict(
            "Too much of the window is left out, for a stuck sensor or an excursion that has ended."
        )
    return Sides(onset, sunset, reference is None and rules.onset + rules.sunset == len(window))


def judge(
    sides: Sides,
    rules: Rules,
    alpha: float,
    normal: Normal | None = None,
    *,
    pinned: bool = False,
    method: int = METHOD_VERSION,
    least: Effort = "full",
) -> Check:
    """`pinned` says that the onset is a baseline. Raises NoVerdict if no kind of finding has anything to say.

    A check that finds drift is always made in full. Others may take as little as the `least` effort.
    """
    input_hash = sides.readings.digest()
    judged, adjustment, inflation = sides.adjusted(rules, normal)
    seed, onset, sunset = int(input_hash[:12], 16), judged.onset.stretch, judged.sunset.stretch
    # How far a tag moves from one sunset to the next says nothing about a baseline from long ago.
    standing = stand(normal, None if pinned else onset, sunset) if normal else None

    def check_with(effort: Effort) -> Check:
        comparison, doubt = None, ""
        try:
            if effort != "none":
                comparison = _compare(judged, rules, alpha, seed, method, brief=effort == "brief")
                comparison = adjusting.allowing_for(
                    comparison, inflation, 1 - len(sunset) / len(sides.sunset)
                )
                # The history's curves judge what the onset's cannot.
                if comparison.extrapolating and not (normal and normal.scaling.apply(sunset)[1].mean() > 0.5):
                    doubt = explain(comparison, onset, sunset, adjacent=sides.adjacent, label=str).text
        except NoVerdict as reason:
            doubt = str(reason)
        window = Window(onset, sunset, judged.adjacent, pinned, rules, comparison, standing)
        findings = {kind.name: found for kind in KINDS.values() if (found := _finding(kind, window, method))}
        if not findings:
            raise NoVerdict(doubt)
        return Check(
            sides, judged, adjustment, window, findings, alpha, input_hash, seed, method, doubt, effort
        )

    if least == "full" or not standing:
        return check_with("full")
    is_plain = onset.predictor is None and rules.trend == "alarm"
    # The window's own tests count only where the history bears them out, as a short one often does by chance.
    if max(standing.support("level"), standing.support("spread")) >= 1 and not (
        is_plain and is_steady(judged.readings.values, alpha)
    ):
        return check_with("full")
    shape_counts = standing.support("shape") >= 1
    if least == "none" and not shape_counts and standing.departure("level"):
        check = check_with("none")
    elif is_plain and rules.shape_test == "weighted":
        check = check_with("brief")
    else:
        return check_with("full")
    shape = check.findings.get("shape")
    is_near = shape_counts and shape and shape.statistic > tuning.BRIEF_SHARE * shape.threshold
    return check_with("full") if is_near or any(f.drift for f in check.findings.values()) else check


def _compare(sides: Sides, rules: Rules, alpha: float, seed: int, method: int, *, brief: bool) -> Comparison:
    return assess(
        sides.onset.stretch,
        sides.sunset.stretch,
        adjacent=sides.adjacent,
        trend=rules.trend,
        alpha=alpha,
        min_effect=rules.min_effect,
        seed=seed,
        method=method,
        shape_test=rules.shape_test,
        brief=brief,
    )


def readings_per_false_alarm(interval: float | None, rules: Rules) -> float:
    if isinstance(rules.false_alarm_every, int):
        return float(rules.false_alarm_every)
    return _duration(rules.false_alarm_every) / (interval or times.SECOND)


def budget_for(window: Readings, rules: Rules) -> Budget:
    """The false-alarm budget, at the pace at which this window's readings came."""
    readings = readings_per_false_alarm(usual_interval(window.times), rules)
    return _budget(float(f"{max(readings, 1):.3g}"), rules.onset, rules.sunset, rules.step)


def _finding(kind: Kind, window: Window, method: int) -> Finding | None:
    return kind.test.judge(window) if kind.test and kind.first_method <= method else None


_duration = lru_cache(maxsize=256)(times.parse_duration)


@lru_cache(maxsize=4096)
def _budget(readings: float, onset: int, sunset: int, step: int) -> Budget:
    return split_budget(readings, onset=onset, sunset=sunset, step=step)
