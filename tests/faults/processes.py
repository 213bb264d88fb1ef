"""Waiting for things, and finding the processes that a test started. Reads /proc."""

import os
import random
import shutil
import signal
import socket
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

PATIENCE = 180  # seconds; only a failing test ever waits so long

needs_faults = pytest.mark.skipif(
    not os.environ.get("SPCMON_TEST_FAULTS"),
    reason="set SPCMON_TEST_FAULTS=1 to run the tests that start servers and kill daemons (Linux only)",
)


def wait_for(condition, what, evidence=lambda: ""):
    give_up, pause = time.monotonic() + PATIENCE, 0.02
    while not (result := condition()):
        if time.monotonic() > give_up:
            pytest.fail(f"Gave up waiting for {what}.\n{evidence()}")
        time.sleep(pause)
        pause = min(1.5 * pause, 0.3)
    return result


def tool(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"], "/usr/sbin"]))
    return found or pytest.fail(f"SPCMON_TEST_FAULTS is set, but {name} is not installed.")


def free_port():
    """Below the range that the kernel hands out, so that it stays free while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def fetch(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE) as answer:
        return answer.read().decode()


def _status(pid):
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return "X", 0
    return state, int(parent)


def is_alive(pid):
    return _status(pid)[0] not in "XZ"


def is_frozen(pid):
    return _status(pid)[0] == "T"


def children(pid):
    return [int(path.name) for path in Path("/proc").glob("[0-9]*") if _status(path.name)[1] == pid]


def freeze_family(pid):
    """The parent first, so that it starts no child that is missed."""
    os.kill(pid, signal.SIGSTOP)
    wait_for(lambda: is_frozen(pid), "the process to freeze")
    signal_children(pid, signal.SIGSTOP)


def signal_children(pid, number):
    for child in children(pid):
        with suppress(ProcessLookupError):
            os.kill(child, number)
