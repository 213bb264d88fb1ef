"""The same batches on a Dask cluster. Whatever goes wrong there, the work is done locally instead."""

from __future__ import annotations

import logging
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from spcmon import __version__
from spcmon.config.schema import Config, Dask, is_loopback
from spcmon.daemon.engines import Engine, LocalEngine, run_batch, split_jobs
from spcmon.errors import InputError, SpcmonError
from spcmon.times import SECOND

if TYPE_CHECKING:
    from spcmon.monitoring.advance import Job
    from spcmon.monitoring.records import Outcome

log = logging.getLogger(__name__)

_RETRY_SECONDS = 30
_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 10  # for the scheduler, which has nothing to compute


def open_engine(config: Config, *, eager: bool = False) -> Engine:
    """Unless `eager`, workers are started and the cluster is reached only when the first batch comes."""
    local = LocalEngine(config.daemon.workers)
    if not config.dask:
        if eager:
            local.warm_up()
        return local
    engine = DaskEngine(config.dask, local)
    if eager:
        engine.connect()
    return engine


def check_settings(settings: Dask) -> None:
    try:
        address = urlsplit(settings.address)
        # Nothing more, or Dask might take another part of it for the host than we do.
        if not re.fullmatch(r"(tcp|tls)://[\w.:\[\]-]+", settings.address):
            raise ValueError
        if not address.hostname or not address.port:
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


@cache
def _versions() -> str:
    """Of all that a check's result depends on."""
    return f"spcmon {__version__}, numpy {version('numpy')} and scipy {version('scipy')}"


def _on_worker(jobs: Sequence[Job], expected: str) -> list[Outcome]:
    if _versions() != expected:
        raise SpcmonError(f"a worker has {_versions()}, and the daemon has {expected}")
    return run_batch(jobs)


class DaskEngine:
    def __init__(self, settings: Dask, fallback: Engine) -> None:
        check_settings(settings)
        self._settings, self._fallback = settings, fallback
        self._client: Any = None
        self._connecting = threading.Lock()
        self._retry_at = 0.0
        self._works = False  # as the log last said
        self._closed = False

    def connect(self) -> Any:
        """The client, if there is one. While one thread connects, the others work locally rather than wait."""
        if self._client is None and self._connecting.acquire(blocking=False):
            try:
                if self._client is None and time.monotonic() >= self._retry_at and not self._closed:
                    self._client = _connect(self._settings)
            except Exception as error:
                self._give_up(None, error)
            finally:
                self._connecting.release()
        return self._client

    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        if not jobs or (client := self.connect()) is None:
            return self._fallback.start(jobs)
        try:
            parts = split_jobs(jobs, _threads(client))
            futures = [
                client.submit(_on_worker, _OpaqueJobs(part), _versions(), pure=False) for part in parts
            ]
        except Exception as error:
            self._give_up(client, error)
            return self._fallback.start(jobs)
        return lambda: self._collect(client, futures, jobs)

    def close(self) -> None:
        self._closed, client, self._client = True, self._client, None
        _close(client)
        self._fallback.close()

    def _collect(self, client: Any, futures: list[Any], jobs: Sequence[Job]) -> list[Outcome]:
        deadline = time.monotonic() + self._settings.timeout / SECOND
        try:
            outcomes = [outcome for future in futures for outcome in self._result(client, future, deadline)]
        except Exception as error:
            self._give_up(client, error)
            return self._fallback.start(jobs)()
        if not self._works and self._client is client:
            self._works = True
            log.info("Checks run on the Dask cluster at %s.", self._settings.address)
        return outcomes

    def _result(self, client: Any, future: Any, deadline: float) -> Any:
        while True:
            if future.done():
                return future.result(_ANSWER_SECONDS + max(deadline - time.monotonic(), 0))
            with suppress(TimeoutError):
                return future.result(2)
            if time.monotonic() > deadline:
                raise SpcmonError(f"no result in {self._settings.timeout / SECOND:g} s")
            _threads(client)

    def _give_up(self, client: Any, error: Exception) -> None:
        if client is not self._client or self._closed:
            return  # it was given up on already, which is why this batch failed
        self._retry_at, self._client = time.monotonic() + _RETRY_SECONDS, None
        threading.Thread(target=_close, args=(client,), daemon=True).start()
        log.warning(
            "The Dask cluster at %s cannot be used (%s). Checks run locally until it is back.",
            self._settings.address,
            _cause(error),
            extra={"throttle": not self._works},
        )
        self._works = False


def _threads(client: Any) -> int:
    """Raises if there are none, since futures would then wait for ever."""
    if client.status != "running":
        raise SpcmonError("the connection to its scheduler was lost")
    threads: int = sum(client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS).values())
    if not threads:
        raise SpcmonError("it has no workers")
    return threads


def _cause(error: BaseException) -> str:
    """Dask wraps what went wrong in a timeout, and quotes objects by their addresses in memory."""
    while error.__cause__:
        error = error.__cause__
    text = re.sub(r"^in <.*>: ", "", str(error).strip().split("\n")[0]).rstrip(".")
    # asyncio ends a wait by cancelling it, so that is what lies at the bottom of some timeouts.
    if isinstance(error, TimeoutError) or (not text and type(error).__name__ == "CancelledError"):
        return "its scheduler does not answer"
    return text or type(error).__name__


class _OpaqueJobs(Sequence["Job"]):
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
        settings.address,
        security=security,
        timeout=_CONNECT_SECONDS,
        set_as_default=False,
        direct_to_workers=False,
    )


def _close(client: Any) -> None:
    if client is not None:
        with suppress(Exception):
            client.close(timeout=2)
