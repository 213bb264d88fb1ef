"""For `spcmon check`: what a monitor's chart and its spec alerts would have done on the tag's latest history."""

from collections.abc import Iterator
from contextlib import suppress

from spcmon import times
from spcmon.charts import fitness
from spcmon.charts.kinds import ATTRIBUTES
from spcmon.config.charting import RESIDUALS
from spcmon.config.rules import Rules
from spcmon.errors import InputError
from spcmon.findings.classical import RULE, SPEC
from spcmon.learning.normal import Normal
from spcmon.monitoring import baselines, chart_limits, chart_points, charting, spec_alerts
from spcmon.monitoring.progress import Job, Progress
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import State
from spcmon.monitoring.tags import Tag
from spcmon.text import plural

_MOST_POINTS = 3000
_QUIET = 8  # points that part two episodes of a simulated chart


def advise(
    tag: Tag, rules: Rules, history: Readings, baseline: Readings | None, normal: Normal | None
) -> tuple[str | None, list[str]]:
    """What they would have raised, and any warnings. The monitor's own code is run to find out."""
    if not (rules.chart or rules.spec_alerts) or not len(history):
        return None, []
    history = history[
        -_MOST_POINTS * (rules.subgroup if isinstance(rules.subgroup, int) else 5 if rules.subgroup else 1) :
    ]
    progress = Progress(Job("", rules, State(tag), Rows(history)))
    with suppress(InputError):  # too short, which another note says
        if baseline:
            progress.apply(baselines.pin(progress.state, baseline, rules, ""))
    progress.state = progress.state.learned(normal=normal)
    spec_alerts.scan(progress, len(history))
    charting.scan(progress, len(history))
    opened = [r.kind for r in progress.records if isinstance(r, Change) and r.action == "opened"]
    first, last = history.times[[0, -1]].tolist()
    length = (
        plural(len(history), "reading") if times.as_number(last) else times.describe_duration(last - first)
    )
    span = f"the last {length}"
    said = [_of_chart(progress, opened.count(RULE.alert), span)] if rules.chart else []
    if rules.spec_alerts:
        said.append(f"Its specs would have raised {plural(opened.count(SPEC.alert), 'alert')} in {span}.")
    return " ".join([*said, "Such alerts are outside the false-alarm budget."]), list(_warnings(progress))


def _of_chart(progress: Progress, count: int, span: str) -> str:
    rules, own = progress.rules, progress.state.charting
    if own.limits is None:
        needed = chart_limits.points_needed(rules, has_trial=False)
        return own.trouble or f"Its chart needs {needed} points to set its limits, and has {len(own.points)}."
    samples, _ = chart_points.samples_of(progress.readings, rules)
    size = max(round(float(samples.sizes.mean())), 2) if rules.subgroup else 1
    chance = fitness.signal_rate(
        charting.alarming(fitness.chance_chart(own.limits.design, rules.run_rules or [1], size=size)),
        quiet=_QUIET,
    )
    return (
        f"Its chart would have raised {plural(count, 'alert')} on the {plural(len(samples), 'point')} of {span}, where "
        f"a process in control would raise about {chance.per_point * len(samples):.0f}, one in every "
        f"{float(f'{1 / max(chance.per_point, 1e-5):.2g}'):,.0f} points."
    )


def _warnings(progress: Progress) -> Iterator[str]:
    rules, limits = progress.rules, progress.state.charting.limits
    if limits is None or rules.chart == RESIDUALS:
        return
    correlation = fitness.unfit_autocorrelation(limits, chart_points.samples_of(progress.readings, rules)[0])
    if correlation is not None:
        harm = "signals too often" if correlation > 0 else "can miss real changes"
        remedy = "" if rules.chart in ATTRIBUTES else f' Use chart = "{RESIDUALS}", or no chart.'
        yield f"Neighbouring points are correlated ({correlation:.2f}), so this chart is unfit: it {harm}.{remedy}"
    if fitness.is_overdispersed(limits) and not limits.design.laney:
        yield (
            f"The counts vary {limits.overdispersion:.1f} times as much as sampling explains, so this chart signals "
            "too often. Use a p or u chart with limits = { laney = true }."
        )
