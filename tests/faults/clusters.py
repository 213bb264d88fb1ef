"""A Dask scheduler and workers on 127.0.0.1, as real processes."""

import os
import subprocess
import sys
from pathlib import Path

from tests.faults.processes import free_port, wait_for

_MAKE_CERTIFICATES = Path(__file__).parents[2] / "deploy/make-certificates.sh"
# Dask listens everywhere by default, and finds its own address by way of a route to a public one. So each
# process here is stopped short of any address but loopback, and leaves a note of it that fails the test.
_FENCE = """
import sys

def fence(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    # urllib3 binds to ::1 when it is imported, to see whether there is IPv6.
    if host not in ("127.0.0.1", "::1"):
        with open({notes!r}, "a") as notes:
            print(event, repr(host), file=notes)
        raise PermissionError(host)

sys.addaudithook(fence)
"""


class Cluster:
    def __init__(self, folder, *, tls=False):
        folder.mkdir()
        self.folder, self._port, self._tls, self._processes = folder, free_port(), tls, []
        self.address = f"{'tls' if tls else 'tcp'}://127.0.0.1:{self._port}"
        self._notes = folder / "strayed"
        self._notes.touch()
        self.fence = _FENCE.format(notes=str(self._notes))
        for authority in ("ours", "theirs") if tls else ():
            subprocess.run(["sh", _MAKE_CERTIFICATES, folder / authority], check=True, capture_output=True)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        assert self._notes.read_text() == ""

    def section(self, authority="ours"):
        """For the config."""
        keys = f'[dask]\naddress = "{self.address}"\ntimeout = "1h"\n'
        files = {"ca": "ours/ca.pem", "cert": f"{authority}/dask.pem", "key": f"{authority}/dask.key"}
        files = files if self._tls else {}
        return keys + "".join(f'tls_{key} = "{self.folder / name}"\n' for key, name in files.items())

    def start_scheduler(self):
        protocol = self.address.partition(":")[0]
        return self._start(
            "dask_scheduler", ["--port", str(self._port), "--protocol", protocol], "Scheduler at"
        )

    def start_worker(self, prelude=""):
        """`prelude` is Python that it runs first."""
        options = [self.address, "--no-nanny", "--nthreads", "1", "--local-directory", self.folder]
        return self._start("dask_worker", options, "Registered to", prelude)

    def _start(self, module, options, ready, prelude=""):
        options += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        if self._tls:
            options += ["--tls-ca-file", "ours/ca.pem", "--tls-cert", "ours/dask.pem"]
            options += ["--tls-key", "ours/dask.key"]
        program = f"{self.fence}\n{prelude}\nfrom distributed.cli.{module} import main\nmain()"
        log = self.folder / f"{module}-{len(self._processes)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-c", program, *options],
                cwd=self.folder,
                stdout=output,
                stderr=output,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        self._processes.append(process)
        wait_for(lambda: ready in log.read_text() or process.poll() is not None, module, log.read_text)
        assert process.poll() is None, log.read_text()
        return process
