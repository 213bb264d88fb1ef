"""Where a worker process stands among the others."""

import os
from contextlib import closing

import pytest

from spcmon.daemon.workers import Worker


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_worker_is_out_of_reach_of_ctrl_c_and_yields_to_the_daemon():
    with closing(Worker()) as worker:
        assert worker.call(os.getpgid, 0) != os.getpgid(0)
        # Linux shares the cores among sessions first, and heeds niceness only within each.
        assert worker.call(os.getsid, 0) == os.getsid(0)
        assert worker.call(os.nice, 0) >= min(os.nice(0) + 1, 19)
