"""Serving the site from a thread, beside the daemon or alone."""

import errno
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn

from spcmon.config.schema import Config, Web
from spcmon.daemon.service import Vitals
from spcmon.errors import SpcmonError
from spcmon.store.connection import Store
from spcmon.web.app import build
from spcmon.web.site import Site


@contextmanager
def serving(
    get_config: Callable[[], Config],
    store: Store,
    vitals: Callable[[], Vitals] | None = None,
    *,
    guest: bool = False,
) -> Iterator[str]:
    """Yields the address to open. With `guest`, that is a link which signs one in as an operator."""
    site = Site(get_config, store, vitals, guest=guest)
    settings = uvicorn.Config(
        build(site),
        log_config=None,
        log_level=logging.CRITICAL,  # else any port scanner could fill the log; the app reports its own faults
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,  # a guesser could name a new address for every guess
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(settings)
    with _listen(site.web) as listener:
        address = _address(site.web, listener.getsockname()[1])
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        thread.start()
        try:
            yield f"{address}/sign-in?token={site.gate.guest_token}" if guest else address
        finally:
            server.should_exit = True
            thread.join(3)


def _listen(web: Web) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
        listener = socket.create_server((web.host, web.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SpcmonError(
                f"web.listen: {web.listen} is already in use, perhaps by another spcmon. "
                "Stop that, or choose another port."
            ) from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise SpcmonError(
            f"web.listen: cannot listen on {web.listen}: {cause}. "
            "Give an address of this machine, and a port above 1023."
        ) from None
    # Connections inherit this. Without it, each answer's last packet waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(web: Web, port: int) -> str:
    host = "localhost" if web.host in ("0.0.0.0", "::") else web.listen.rpartition(":")[0]
    return web.url or f"http://{host}:{port}"
