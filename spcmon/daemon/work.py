"""What one look found for a monitor, and the job that is made of it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

from spcmon.config.rules import Rules
from spcmon.daemon.tracking import Tracked
from spcmon.monitoring.advance import Job
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, Step, remembered_by
from spcmon.monitoring.remembering import needs_history, needs_past
from spcmon.monitoring.state import State
from spcmon.units.normal import UnitNormal


@dataclass
class Work:
    tracked: Tracked
    state: State
    changes: list[Change] = field(default_factory=list)
    rows: Rows | None = None  # from the anchor on, if there are new readings to take the monitor through
    behind: bool = False
    past: Readings | None = None  # before the anchor, if the monitor has yet to learn from that

    def take(self, step: Step) -> None:
        self.state, changes = step
        self.changes += changes


class Keeper(Protocol):
    """Has the readings that monitors keep: by digest those they compare with, and by name their histories."""

    def kept(self, digests: Collection[str]) -> dict[str, Readings]: ...
    def histories(self, monitors: Collection[str]) -> dict[str, Readings]: ...
    def unit_normal(self, digest: str) -> UnitNormal: ...


def jobs_for(works: list[Work], rules: Rules, keeper: Keeper, *, takes_snapshots: bool = True) -> list[Job]:
    due = [(work, work.rows) for work in works if work.rows is not None]
    fresh = (item for work, _ in due for change in work.changes for item in change.keep)
    kept = {item.digest(): item for item in fresh if isinstance(item, Readings)}
    kept |= keeper.kept({digest for work, _ in due for digest in work.state.kept} - kept.keys())

    histories: dict[str, Readings | None] = {}
    unread = []
    for work, rows in due:
        name, (replaced, history) = work.tracked.name, remembered_by(work.changes)
        if replaced:
            histories[name] = history
        elif needs_past(work.state, rules) or needs_history(work.state, rules, rows.readings):
            histories[name] = work.past or rows.readings[:0]
            unread += [name] * bool(work.state.learning.reach)
    for name, stored in keeper.histories(unread).items():
        # If `learn` was changed, the source adds only what is older, since it may have purged the rest.
        past = histories[name] or stored[:0]
        histories[name] = past[: past.before(int(stored.times[0]))] + stored
    return [
        Job(
            name,
            rules,
            work.state,
            rows,
            {digest: kept[digest] for digest in work.state.kept},
            histories.get(name),
            keeper.unit_normal(unit.digest) if (unit := work.state.learning.unit) else None,
            takes_snapshots,
        )
        for work, rows in due
        for name in [work.tracked.name]
    ]
