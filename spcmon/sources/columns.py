"""The columns that an entry's readings carry beside their values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from spcmon.config.entry import Monitor
from spcmon.learning import adjustment
from spcmon.monitoring.readings import PREDICTOR, SUBGROUP
from spcmon.sources.cleaning import MODE, RUNNING, WEAR

Cells = Literal["number", "label", "state"]


@dataclass(frozen=True)
class Wanted:
    """As the config names it. A name that is no column is looked for among the tags."""

    key: str  # of the config, for messages; its filter is `<key>_where`
    column: str | None  # None for the column that holds the readings
    where: Mapping[str, Any] = field(default_factory=dict)  # picks rows of its own, to be joined by time
    cells: Cells = "number"


def wanted_columns(entry: Monitor) -> dict[str, Wanted]:
    """By the name that readings give each. Whatever is listed here is fetched, cleaned and resampled."""
    wanted = {}
    if len(entry.predictors) > 1 or (
        (entry.cycle or entry.wear or entry.signal == "angle") and not entry.predictor_where
    ):
        wanted = {adjustment.predictor(name): Wanted("predictor", name) for name in entry.predictors}
    elif entry.predictors or entry.predictor_where:
        wanted[PREDICTOR] = Wanted("predictor", next(iter(entry.predictors), None), entry.predictor_where)
    if entry.running and entry.running.column:
        cells: Cells = "state" if entry.running.states else "number"
        wanted[RUNNING] = Wanted("running.column", entry.running.column, cells=cells)
    if entry.mode:
        wanted[MODE] = Wanted("mode", entry.mode, cells="label")
    if entry.wear:
        wanted[WEAR] = Wanted("wear", entry.wear, cells="label")
    if isinstance(entry.size, str):
        wanted[adjustment.SIZE] = Wanted("size", entry.size)
    if isinstance(entry.subgroup, str):
        wanted[SUBGROUP] = Wanted("subgroup", entry.subgroup, cells="label")
    return wanted


def is_state(name: str) -> bool:
    """Whether its value holds until the next, as that of a product does and that of a measurement does not."""
    return name in (RUNNING, MODE, WEAR, SUBGROUP)
