"""The options that say what the plant was doing. They have the names of the config's keys."""

from typing import Annotated, Any

import typer

_PANEL = "What the plant was doing"


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=_PANEL)


PredictorOption = Annotated[
    list[str] | None, _option("--predictor", "COL", "What it depends on, such as load. May be repeated.")
]
RunningOption = Annotated[
    str | None, _option("--running", "TEST", 'Which readings count, such as "speed>10", "state=RUN" or ">5".')
]
SettleOption = Annotated[
    str | None, _option("--settle", "DURATION", "Leave out so long after a start or changeover, such as 30m.")
]
ModeOption = Annotated[str | None, _option("--mode", "COL", "Judge each product or recipe by itself.")]
CycleOption = Annotated[
    str | None, _option("--cycle", "DURATION", "It repeats with this period, such as 1d.")
]
WearOption = Annotated[str | None, _option("--wear", "COL", "A column that changes with each new tool.")]
