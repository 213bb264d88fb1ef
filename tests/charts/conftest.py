import json
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from spcmon.cli import app


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command on a file of these columns, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(words, **columns):
        rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
        lines = (",".join(map(str, row)) + "\n" for row in [columns, *rows])
        (tmp_path / "f.csv").write_text("".join(lines), encoding="utf-8")
        command, *options = shlex.split(words)
        result = CliRunner().invoke(app, [command, "f.csv", *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture
def ask(run):
    return lambda words, **columns: json.loads(run(f"{words} --format json", **columns))
