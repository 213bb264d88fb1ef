"""Each upload is worked on in a process of its own, which can be ended, and which gives way to the daemon.

The reader's scratch files have no names, so they go with the process however it ends.
"""

import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from spcmon.web.trial.work import Answer, Trial, answer

SECONDS = 120
MOST_UNPACKED = 200_000_000  # bytes


def run(trial: Trial) -> tuple[int, bytes]:
    """The status and the JSON to send. Only for a process that is ended afterwards."""
    overflows: list[int] = []
    _confine(overflows)
    found: Answer
    try:
        found = answer(trial)
        status = 400 if "error" in found else 200
    except Exception as error:
        # Its text may quote the file, so the log gets none of it.
        said = f"spcmon failed unexpectedly ({type(error).__name__}). Please report this."
        status, found = 500, {"error": f"{said} The same command with SPCMON_DEBUG=1 shows where."}
    if overflows:
        said = f"The file unpacks to more than the page's limit of {MOST_UNPACKED / 1e6:,.0f} MB."
        status, found = 413, {"error": f"{said} Export less, or use the command line."}
    return status, json.dumps(found).encode()


def _confine(overflows: list[int]) -> None:
    if sys.platform == "win32":
        return
    import resource

    os.nice(10)
    signal.alarm(SECONDS + 10)  # in case the server is killed meanwhile
    signal.signal(signal.SIGXFSZ, lambda number, _: overflows.append(number))
    with suppress(ValueError):  # a lower limit is in force already
        resource.setrlimit(resource.RLIMIT_FSIZE, (MOST_UNPACKED, MOST_UNPACKED))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump would hold the file
    with suppress(OSError):  # If memory runs out, Linux ends this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
