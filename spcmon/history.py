"""The store's history, from Python."""

from collections.abc import Iterator
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, Self

from spcmon import times
from spcmon.config.file import load
from spcmon.store import history
from spcmon.store.connection import open_store

Time = datetime | str | None


class History:
    """Answers from the store that a config names. Records are dicts with the keys of the command line's JSON.

    Times are datetimes or ISO 8601 text; without a zone they are UTC.
    """

    def __init__(self, config: str | PathLike[str] = "config.toml") -> None:
        self._store = open_store(load(Path(config)).store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    def snapshots(
        self,
        monitor: str | None = None,
        *,
        start: Time = None,
        end: Time = None,
        at: Time = None,
        recorded_by: Time = None,
    ) -> Iterator[dict[str, Any]]:
        """Those whose windows end from `start` to `end`, streamed; with `at`, each monitor's last by then."""
        limits = _moments(start=start, end=end, at=at, recorded_by=recorded_by)
        with self._store.read(bounded=False) as connection:
            yield from history.snapshots(connection, monitor=monitor, **limits)

    def snapshot(self, snapshot_id: int) -> dict[str, Any]:
        """One in full: findings, both densities on a grid, and the settings and baseline then in force."""
        with self._store.read() as connection:
            return history.snapshot(connection, snapshot_id)

    def distance(self, first_id: int, second_id: int) -> float:
        """The L2 distance between two snapshots' sunset densities."""
        with self._store.read() as connection:
            return history.distance(connection, first_id, second_id)

    def alerts(self, monitor: str | None = None, *, at: Time = None) -> list[dict[str, Any]]:
        """All of them; with `at`, those that were open then."""
        with self._store.read(bounded=False) as connection:
            return list(history.alerts(connection, monitor=monitor, **_moments(at=at)))


def _moments(**given: Time) -> dict[str, Any]:
    return {
        key: times.parse_moment(value) if isinstance(value, str) else times.from_datetime(value)
        for key, value in given.items()
        if value is not None
    }
