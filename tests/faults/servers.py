"""Throw-away database servers on loopback, which tests may stop and freeze."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import sqlalchemy as sa

from spcmon.database import parse_url
from tests.faults.processes import free_port, freeze_family, signal_children, tool, wait_for

PASSWORD = "s3cr@t/w0rd"  # with characters that a URL must escape
# Neither server will run as root.
_UNPRIVILEGED = (
    {"user": 65534, "group": 65534, "extra_groups": []} if os.name == "posix" and not os.geteuid() else {}
)


class Server:
    """Its one user is spc."""

    def __init__(self):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="spcmon-server-")), free_port()
        self.data, self._process = self.folder / "data", None
        if _UNPRIVILEGED:
            os.chown(self.folder, _UNPRIVILEGED["user"], _UNPRIVILEGED["group"])

    def __enter__(self):
        try:
            assert self._launch(self.installer()).wait() == 0, self._log()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def url(self, database):
        url = sa.URL.create(self.backend, "spc", PASSWORD, "127.0.0.1", self.port, database)
        return url.render_as_string(hide_password=False)

    def new_database(self):
        name = f"test_{uuid.uuid4().hex[:12]}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def sql(self, statement):
        url = parse_url(self.url(self.first_database), "test")
        with sa.create_engine(
            url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool
        ).connect() as connection:
            result = connection.execute(sa.text(statement))
            return result.all() if result.returns_rows else None

    def start(self):
        """Or wake it, or leave it running."""
        if self._process is None:
            self._process = self._launch(self.command())
        else:
            self._thaw()
        wait_for(self._answers, f"{self.backend} to start", self._log)

    def crash(self):
        if self._process is not None:
            self._thaw()
            self._process.send_signal(self.crash_signal)
            self._process.wait()
            self._process = None

    def freeze(self):
        freeze_family(self._process.pid)

    def _thaw(self):
        signal_children(self._process.pid, signal.SIGCONT)
        self._process.send_signal(signal.SIGCONT)

    def _launch(self, command):
        with (self.folder / "log").open("ab") as log:
            return subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, **_UNPRIVILEGED)

    def _log(self):
        return (self.folder / "log").read_text()

    def _answers(self):
        assert self._process.poll() is None, self._log()
        try:
            return self.sql("SELECT 1")
        except sa.exc.OperationalError:
            return False

    def _file(self, name, text):
        (path := self.folder / name).write_text(text)
        path.chmod(0o644)
        return path


def postgres_folder():
    return subprocess.check_output([tool("pg_config"), "--bindir"], text=True).strip()


class Postgres(Server):
    backend, first_database, crash_signal = "postgresql", "postgres", 3  # SIGQUIT: no checkpoint, no goodbye

    def installer(self):
        login = ["--username=spc", "--auth=md5", f"--pwfile={self._file('password', PASSWORD)}"]
        return [
            tool("initdb", postgres_folder()),
            *login,
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
            self.data,
        ]

    def command(self):
        place = ["-D", self.data, "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        return [tool("postgres", postgres_folder()), *place, "--fsync=off", "--shared_buffers=16MB"]


class MariaDB(Server):
    backend, first_database, crash_signal = "mariadb", "mysql", 9  # SIGKILL

    def installer(self):
        return [tool("mariadb-install-db"), *self._options(), "--skip-test-db"]

    def command(self):
        user = self._file("user.sql", f"GRANT ALL ON *.* TO spc@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n")
        place = ["--bind-address=127.0.0.1", f"--port={self.port}", f"--socket={self.folder / 'socket'}"]
        return [tool("mariadbd"), *self._options(), *place, f"--init-file={user}"]

    def _options(self):
        small = ["--innodb-log-file-size=8M", "--innodb-buffer-pool-size=32M"]
        quick = ["--innodb-flush-log-at-trx-commit=2", "--skip-name-resolve"]
        return ["--no-defaults", f"--datadir={self.data}", f"--tmpdir={self.folder}", *small, *quick]
