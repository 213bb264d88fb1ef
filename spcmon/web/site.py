"""What every request works with: the config as it is now, the store, and the gate."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from starlette.requests import Request

from spcmon.config.schema import Config, Web, is_loopback
from spcmon.daemon.service import Vitals
from spcmon.errors import SpcmonError
from spcmon.store import browsing, history, migrate
from spcmon.store.connection import Store
from spcmon.web.access import Gate
from spcmon.web.time_limit import TimeLimit


class Site:
    def __init__(
        self,
        get_config: Callable[[], Config],
        store: Store,
        vitals: Callable[[], Vitals] | None = None,
        *,
        guest: bool = False,
    ) -> None:
        self._get_config, self.store = get_config, store
        self.vitals: Callable[[], Vitals | None] = vitals or (lambda: None)
        self.gate = Gate(lambda: self.web.users, guest=guest)
        self.is_local = is_loopback(self.web.host)  # for good, whatever a reloaded config says
        self.probing, self.reading_sources = TimeLimit(4, at_once=4), TimeLimit(5, at_once=6)
        self.exporting = threading.Lock()
        self._file_id: int | None = None
        self._zone: tuple[Config, ZoneInfo] | None = None

    @property
    def config(self) -> Config:
        return self._get_config()

    @property
    def web(self) -> Web:
        return self.config.web or Web()

    @property
    def zone(self) -> ZoneInfo:
        """The plant's. That of imported series is found by `read`, so that no page waits on the store for it."""
        config, known = self.config, self._zone
        return known[1] if known and known[0] is config else browsing.plant_zone(config)

    @property
    def is_open(self) -> bool:
        """Whether one may read without signing in."""
        return self.is_local and not self.web.users

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A view of the store, or an error that says what is wrong with it."""
        if self.store.path:
            self._check_file(self.store.path)
        with self.store.read() as connection:
            if migrate.version_of(connection) != migrate.versions()[-1]:
                raise SpcmonError(
                    "store: its tables are not set up for this version. "
                    "`spcmon run` does that as it starts, and so does `spcmon db upgrade`."
                )
            config = self.config
            if not self._zone or self._zone[0] is not config:
                self._zone = config, browsing.plant_zone(config, connection)
            yield connection

    def ready_store(self) -> Store:
        """For work that opens its own transactions, once `read` has found nothing wrong."""
        with self.read():
            return self.store

    def check_monitor(self, connection: sa.Connection, name: str | None) -> None:
        """A misspelt monitor is an error, since an empty list would pass for good news."""
        config = self.config
        configured = {entry.name for entry in config.monitors} | {f"sources.{s}" for s in config.sources}
        if name is not None and name not in configured and not history.is_known(connection, name):
            raise history.NotFound(f"monitor: {history.unknown_monitor(connection, name)}")

    def _check_file(self, path: Path) -> None:
        # Open connections go on using a deleted file, and a new connection would create an empty one.
        try:
            file_id = path.stat().st_ino
        except OSError:
            file_id = None
        self._file_id = self._file_id or file_id
        if self._file_id is None:
            raise SpcmonError("store: its file does not exist yet. `spcmon run` creates it as it starts.")
        if file_id != self._file_id:
            raise SpcmonError(
                "store: its file was deleted or replaced while in use. Stop spcmon, "
                "restore the file from a backup if need be, and start again."
            )


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site
