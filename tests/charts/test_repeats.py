import pytest
from typer.testing import CliRunner

from spcmon.cli import app


@pytest.mark.parametrize(
    "words",
    [
        "analyze f.csv --value x --usl 1 --usl=2",
        "alerts --monitor a --monitor b",
        "audit events --format csv --format json",
        "import f.csv --valid-range 0 1 --valid-range 2 3",
    ],
)
def test_an_option_given_twice_is_refused(words):
    result = CliRunner().invoke(app, words.split())
    assert result.exit_code == 2
    assert "is given twice" in result.stderr


def test_flags_and_lists_may_be_repeated(tmp_path):
    (tmp_path / "f.csv").write_text("time,a,b\n2026-03-14 10:00,1,2\n")
    words = ["import", str(tmp_path / "f.csv"), "--value", "a", "--value", "b", "--dry-run", "--dry-run"]
    assert CliRunner().invoke(app, words).exit_code == 0
