"""The keys of a classical chart on a monitor. docs/charts.md explains them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from spcmon.charts import kinds
from spcmon.config.fields import ByMode, Name, Period, Section, for_mode

RESIDUALS = "residuals"  # an individuals chart of what the last readings, and any curves, do not predict
CHARTS = (*kinds.TITLES, RESIDUALS)


class Excluded(Period):
    cause: Name


class ChartLimits(Section):
    """With `centre` they are fixed. Otherwise they come from a baseline, less the periods in `exclude`."""

    centre: ByMode | None = None
    sigma: ByMode | None = None
    laney: Annotated[bool, Field(strict=True)] = False
    exclude: list[Excluded] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sigmas = self.sigma.values() if isinstance(self.sigma, dict) else [self.sigma]
        if any(sigma is not None and not 1e-100 < sigma < 1e100 for sigma in sigmas):
            raise ValueError("sigma must be above 0. It is the sd of single readings.")
        if self.laney and self.centre is not None:
            raise ValueError("Laney's correction is measured on a baseline. Remove centre or laney.")
        return self

    def given(self, mode: str | None) -> tuple[float | None, float | None]:
        return for_mode(self.centre, mode), for_mode(self.sigma, mode)


def check_chart(
    chart: str, subgroup: int | str | None, rules: list[int], limits: ChartLimits, *, sized: bool
) -> None:
    """Raises ValueError if the keys do not go together."""
    centres = limits.centre.values() if isinstance(limits.centre, dict) else [limits.centre]
    most = 1 if chart == "p" else float("inf")
    faults = {
        f'chart = "{chart}" needs subgroups. Add subgroup = 5, or name the column that labels them.': (
            chart in kinds.SUBGROUPED and subgroup is None
        ),
        f'chart = "{chart}" takes no subgroups. Remove subgroup, or choose "xbar-r" or "xbar-s".': (
            subgroup is not None and chart not in (*kinds.SUBGROUPED, *kinds.TIME_WEIGHTED)
        ),
        f'chart = "{chart}" needs size: the column of sample sizes, or one size for all.': (
            chart in kinds.SIZED and not sized
        ),
        "laney is for p and u charts. Remove it.": limits.laney and chart not in ("p", "u"),
        "the sigma of counts follows from their centre. Remove sigma from limits.": (
            chart in kinds.ATTRIBUTES and limits.sigma is not None
        ),
        f"the centre of this chart must be above 0{' and below 1' * (most == 1)}. Correct it in limits.": (
            chart in kinds.ATTRIBUTES and any(c is not None and not 0 < c < most for c in centres)
        ),
        "a chart of residuals sets its own limits. Remove centre and sigma.": (
            chart == RESIDUALS and (limits.centre, limits.sigma) != (None, None)
        ),
    }
    for message, is_found in faults.items():
        if is_found:
            raise ValueError(message)
    kinds.check_rules(chart, rules)
