"""Which limits a monitor's chart has: fixed ones, a baseline's, or its first points'. Each change goes on record."""

from dataclasses import asdict, replace
from hashlib import sha256

import numpy as np

from spcmon import times
from spcmon.charts import kinds, words
from spcmon.charts.judge import Carry, judge
from spcmon.charts.limits import Limits, NoLimits
from spcmon.charts.samples import Samples, singles
from spcmon.config.charting import RESIDUALS
from spcmon.config.rules import Rules
from spcmon.errors import InputError
from spcmon.learning.adjustment import SIZE
from spcmon.monitoring import chart_points
from spcmon.monitoring.chart_state import Forecast, Point
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings, Times
from spcmon.monitoring.records import Change
from spcmon.text import plural

# Trial limits come from so many points, and are revised once at so many (Montgomery, Introduction to
# Statistical Quality Control, chapter 6; Quesenberry, Journal of Quality Technology 25, 1993).
_TRIAL, _FINAL = 25, 100
OF_RESIDUALS = "Chart of residuals"


def points_needed(rules: Rules, *, has_trial: bool) -> int:
    """A forecast takes more to fit than a mean does."""
    return (_FINAL if has_trial else _TRIAL) * (4 if rules.chart == RESIDUALS else 1)


def follow_settings(progress: Progress, new: Readings) -> None:
    """Set the limits afresh if the keys or the baseline have changed. `new` are the next readings."""
    state, rules, at, before = progress.state, progress.rules, int(new.times[0]), progress.state.charting
    given = chart_points.given(rules, state.mode)
    baseline = None if chart_points.are_fixed(rules, state.mode) else state.baseline
    points_from = _hashed(rules.chart == RESIDUALS, rules.chart in kinds.ATTRIBUTES, rules.subgroup, baseline)
    settings = (points_from, _hashed(rules.chart, given, rules.chart_limits.model_dump(), rules.bounds))
    if settings == before.settings:
        return
    readings = chart_points.charted(
        progress.kept[baseline.digest] if baseline else new, rules, state.learning.normal
    )
    if readings is None or (state.awaits_baseline and not chart_points.are_fixed(rules, state.mode)):
        waits_for = "the end of its baseline" if state.awaits_baseline else "its curves to be learned"
        progress.update_chart(
            limits=None, is_gathering=False, settings=("", ""), trouble=f"Its chart waits for {waits_for}."
        )
        return
    progress.update_chart(settings=settings, is_gathering=False, trouble="")
    if points_from != before.settings[0]:
        progress.update_chart(points=(), pending=None)
    if chart_points.are_fixed(rules, state.mode):
        try:
            limits = chart_points.fixed(
                rules, state.mode, float(new.columns[SIZE][0]) if SIZE in new.columns else 1.0
            )
            _set(progress, limits, None, "The limits are fixed in the config.", at)
        except InputError as error:
            progress.update_chart(limits=None, trouble=f"Its chart has no limits. {error}")
    elif baseline:
        _fit(progress, *chart_points.samples_of(readings, rules), "The limits come from the baseline", at)
    else:
        # From the same points as before, or a change of keys in the middle of a fault would make that normal.
        progress.update_chart(limits=None, forecast=None, is_gathering=True)
        gather(progress, [], at)


def gather(progress: Progress, new: list[Point], at: int) -> None:
    """For limits of the chart's own. Points that were part of an alert are never among these."""
    charting, rules = progress.state.charting, progress.rules
    points = (*charting.points, *new)
    is_final = len(points) >= points_needed(rules, has_trial=True)
    progress.update_chart(points=points)
    if is_final or (charting.limits is None and len(points) >= points_needed(rules, has_trial=False)):
        source = "The limits come" if is_final else "These are trial limits,"
        is_set = _fit(progress, *chart_points.as_samples(points), f"{source} from the first points", at)
        progress.update_chart(points=points if is_set else (), is_gathering=not (is_set and is_final))


def _hashed(*keys: object) -> str:
    return sha256(repr(keys).encode()).hexdigest()[:8]


def _fit(progress: Progress, samples: Samples, moments: Times, source: str, at: int) -> bool:
    try:
        limits, forecast = chart_points.fitted(samples, moments, progress.rules, progress.state.mode)
    except NoLimits as reason:
        progress.update_chart(limits=None, trouble=f"Its chart has no limits. {reason}")
        return False
    first, last = (times.in_words(int(moment)) for moment in moments[[0, -1]])
    less = f", less {len(limits.excluded):,} excluded" if limits.excluded else ""
    detail = {
        "points": [list(point) for point in chart_points.as_points(samples, moments)[-400:]]
        if progress.state.baseline is None
        else None,
        "excluded": [
            {"time": times.iso(int(moments[point])), "cause": cause} for point, cause in limits.excluded
        ],
    }
    basis = f"{source}: {plural(len(samples), 'point')} from {first} to {last}{less}."
    _set(
        progress,
        replace(limits, excluded=()),
        forecast,
        basis,
        at,
        {k: v for k, v in detail.items() if v},
        float(np.sort(samples.sizes)[len(samples) // 2]),
    )
    return True


def _set(
    progress: Progress,
    limits: Limits,
    forecast: Forecast | None,
    basis: str,
    at: int,
    detail: dict[str, object] | None = None,
    size: float | None = None,
) -> None:
    before, rules = progress.state.charting, progress.rules
    progress.update_chart(limits=limits, forecast=forecast, basis=basis, carry=Carry(), trouble="")
    if (before.limits, before.basis) == (limits, basis):
        return
    size = size or limits.size or (rules.subgroup if isinstance(rules.subgroup, int) else 1.0)
    note = f"{title(rules, limits)}: {_lines(limits, size)} {basis}"
    record = (
        {"limits": limits.as_json()} | ({"forecast": asdict(forecast)} if forecast else {}) | (detail or {})
    )
    progress.records.append(Change("limits", None, at, note, record))


def title(rules: Rules, limits: Limits) -> str:
    return OF_RESIDUALS if rules.chart == RESIDUALS else words.title(limits.design)


def _lines(limits: Limits, size: float) -> str:
    # Enough points for an EWMA's limits to have opened out.
    sizes = np.full(100, size)
    centres = limits.at(sizes)[0] * (sizes if limits.design.chart in ("p", "u") else 1)
    panel = judge(limits, singles(centres, sizes)).points
    low, centre, high = (
        words.figure(panel, float(line[-1])) for line in (panel.low, panel.centre, panel.high)
    )
    if limits.design.chart == "cusum":
        return f"sums from {limits.centre:.6g}, in sigmas of {limits.sigma:.3g}, up to {high}."
    return f"centre {centre}, limits {low} to {high}{f' for a sample of {size:g}' * (size != 1)}."
