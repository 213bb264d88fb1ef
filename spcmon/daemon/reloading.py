"""Taking a new config while running, for the daemon and for the pages alone."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from spcmon.errors import InputError, SpcmonError

log = logging.getLogger(__name__)


@contextmanager
def attempt() -> Iterator[None]:
    """Logs how the reload in the block went. A config that is refused does not end the process."""
    try:
        yield
    except SpcmonError as error:
        message = "The config was not reloaded, and the old one stays in force. %s"
        log.error(message, error, extra={"throttle": False})
    else:
        log.info("The config was reloaded.")


def require_unchanged(place: str, new: object, old: object) -> None:
    if new != old:
        raise InputError(f"{place} changed, which takes a restart.")
