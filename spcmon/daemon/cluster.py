"""The same batches on a Dask cluster. Whatever goes wrong there, the work is done locally instead."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from spcmon import __version__
from spcmon.config.schema import Config, Dask, is_loopback
from spcmon.daemon.engines import Engine, LocalEngine, portions, run_batch
from spcmon.errors import InputError, SpcmonError
from spcmon.monitoring.advance import Job
from spcmon.monitoring.records import Outcome
from spcmon.times import SECOND

log = logging.getLogger(__name__)

_RETRY_SECONDS = 30


def open_engine(config: Config) -> Engine:
    local = LocalEngine(config.daemon.workers)
    return DaskEngine(config.dask, local) if config.dask else local


def check_settings(settings: Dask) -> None:
    try:
        address = urlsplit(settings.address)
        if address.scheme not in ("tcp", "tls") or not address.hostname or not address.port:
            raise ValueError
    except ValueError:
        raise InputError('dask.address: write it like "tls://scheduler.example.com:8786".') from None
    if address.scheme == "tcp" and not is_loopback(address.hostname):
        raise InputError(
            "dask.address: a scheduler on another machine needs TLS, because Dask runs whatever it is sent. "
            "Use tls:// with tls_ca, tls_cert and tls_key."
        )
    for key in ("tls_ca", "tls_cert", "tls_key") if address.scheme == "tls" else ():
        if not Path(getattr(settings, key) or "").is_file():
            raise InputError(f"dask.{key}: a tls:// address needs this key, naming a PEM file that exists.")
    if find_spec("distributed") is None:
        raise InputError(
            'dask: Dask is not installed. Install it with `pip install ".[dask]"` in the spcmon folder.'
        )


def _on_worker(jobs: Sequence[Job], versions: tuple[str, str]) -> list[Outcome]:
    if versions != (__version__, np.__version__):
        raise SpcmonError(f"a worker has spcmon {__version__} and numpy {np.__version__}, unlike the daemon")
    return run_batch(jobs)


class DaskEngine:
    def __init__(self, settings: Dask, fallback: Engine) -> None:
        check_settings(settings)
        self._settings, self._fallback = settings, fallback
        self._client: Any = None
        self._lock = threading.Lock()
        self._retry_at = 0.0

    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        client = None
        try:
            if not jobs or (client := self._connected()) is None:
                return self._fallback.start(jobs)
            # With no workers, futures would wait for ever.
            if not (threads := sum(client.sync(client.scheduler.ncores, callback_timeout=5).values())):
                raise SpcmonError("it has no workers")
            batches, versions = portions(jobs, threads), (__version__, np.__version__)
            futures = [client.submit(_on_worker, _Parcel(batch), versions, pure=False) for batch in batches]
        except Exception as error:
            self._give_up(client, error)
            return self._fallback.start(jobs)

        def results() -> list[Outcome]:
            deadline = time.monotonic() + self._settings.timeout / SECOND
            try:
                return [o for future in futures for o in future.result(max(deadline - time.monotonic(), 0.1))]
            except Exception as error:
                self._give_up(client, error)
                return self._fallback.start(jobs)()

        return results

    def close(self) -> None:
        _close(self._client)
        self._fallback.close()

    def _connected(self) -> Any:
        # While one thread connects, the others work locally rather than wait.
        if self._client is None and time.monotonic() >= self._retry_at and self._lock.acquire(blocking=False):
            try:
                self._client = _connect(self._settings)
                log.info("Checks run on the Dask cluster at %s.", self._settings.address)
            finally:
                self._lock.release()
        return self._client

    def _give_up(self, client: Any, error: Exception) -> None:
        cause = str(error).strip().split("\n")[0] or type(error).__name__
        log.warning(
            "The Dask cluster at %s cannot be used (%s). Checks run locally until it is back.",
            self._settings.address,
            cause,
        )
        self._retry_at = time.monotonic() + _RETRY_SECONDS
        if client is not None and self._client is client:
            self._client = None
            threading.Thread(target=_close, args=(client,), daemon=True).start()


class _Parcel(Sequence[Job]):
    """Dask searches lists and dataclasses for futures, which takes longer than some checks. This it leaves shut."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs

    def __len__(self) -> int:
        return len(self._jobs)

    def __getitem__(self, index: Any) -> Any:
        return self._jobs[index]


def _connect(settings: Dask) -> Any:
    from distributed import Client, Security

    security = None
    if settings.address.startswith("tls"):
        security = Security(
            tls_ca_file=settings.tls_ca,
            tls_client_cert=settings.tls_cert,
            tls_client_key=settings.tls_key,
            require_encryption=True,
        )
    # Through the scheduler only: a worker's address is not one that the config vouches for.
    return Client(
        settings.address, security=security, timeout=5, set_as_default=False, direct_to_workers=False
    )


def _close(client: Any) -> None:
    if client is not None:
        with suppress(Exception):
            client.close(timeout=2)
