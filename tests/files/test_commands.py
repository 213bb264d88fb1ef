import hashlib
import json
import sqlite3
import tomllib
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from spcmon import times
from spcmon.cli import app
from spcmon.errors import InputError
from spcmon.services import analyze as analysis

START = times.parse_moment("2026-03-14")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPCMON_CONFIG", raising=False)

    def run(content, command, *options):
        (tmp_path / "export.csv").write_text(content, encoding="utf-8")
        result = CliRunner().invoke(app, [command, "export.csv", *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return run


@pytest.fixture
def ask(run):
    return lambda content, *options: json.loads(run(content, "analyze", "--format", "json", *options).stdout)


@pytest.fixture
def query(tmp_path):
    (tmp_path / "config.toml").write_text('[store]\nurl = "sqlite:///spcmon.db"\n')

    def query(statement):
        with closing(sqlite3.connect(tmp_path / "spcmon.db")) as connection:
            return connection.execute(statement).fetchall()

    return query


def minute(n):
    return times.iso(START + n * times.MINUTE)


def table(timed=True, **columns):
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    lines = [["time", *columns], *([minute(n), *row] for n, row in enumerate(rows))]
    return "".join(",".join(line if timed else line[1:]) + "\n" for line in lines)


def noise(count=400, step=0.0):
    return np.random.default_rng(0).normal(50, 1, count) + step * (np.arange(count) >= count // 2)


def test_a_dry_run_needs_no_config_and_stores_nothing(run, tmp_path):
    result = run(
        "time;x\n14/03/2026 01:00;1,5\n", "import", "--dry-run", "--format", "json", "--timezone", "CET"
    )
    assert json.loads(result.stdout) == [{"series": "x", "time": minute(0), "value": 1.5}]
    assert "day first (line 2" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["export.csv"]


def test_names_stay_text(run):
    result = run(table(**{"=cmd()": [-1], "[bold]\x07": [2]}), "import", "--dry-run", "--format", "csv")
    assert result.stdout.splitlines()[1:] == [f"'=cmd(),{minute(0)},-1.0", f"[bold],{minute(0)},2.0"]


def test_import_counts_records_and_says_how_to_monitor(run, query):
    first = run(table(**{'"a ""b"" [°C]"': [1, 2]}), "import", "--prefix", "kiln/")
    assert "Imported 2 new readings; 0 already there." in first.stdout
    advice = tomllib.loads(first.stderr[first.stderr.index("[[monitors]]") :])
    assert query("SELECT name, unit FROM spc_series") == [(advice["monitors"][0]["series"], "°C")]

    longer = table(**{'"kiln/a ""b"" [°C]"': [1, 2, 3]})
    second = json.loads(run(longer, "import", "--format", "json").stdout)
    assert (second["new"], second["already_there"]) == (1, 2)
    [(detail,)] = query("SELECT detail FROM spc_events WHERE id = 2")
    assert json.loads(detail)["sha256"] == hashlib.sha256(longer.encode()).hexdigest()


def test_a_fault_on_the_last_line_imports_nothing(run, query, small_batches):
    run(table(x=[1]), "import")
    with pytest.raises(InputError, match="another table"):
        run(table(x=range(1, 50)) + "time,y\n", "import")
    assert query("SELECT count(*) FROM spc_readings") == [(1,)]


def test_import_needs_times(run):
    with pytest.raises(InputError, match=r"no column holds dates.*spcmon analyze"):
        run("x\n1\n", "import", "--dry-run")


def test_analyze_finds_a_step_and_says_when(run, ask):
    content = table(**{"x [bar]": noise(step=3)}) + f"{minute(400)},Bad\n"
    result = ask(content, "--value", "X", "--usl", "56")
    assert (result["drift"], result["kind"], result["readings"]) == (True, "level", 400)
    assert minute(195) <= result["since"] <= minute(205)
    assert " bar " in result["explanation"]
    assert result["findings"]["level"]["effect"] == pytest.approx(3, abs=0.4)
    assert result["limits"]["ppk"] == pytest.approx(1, abs=0.15)
    assert result["skipped"][0]["lines"] == [402]
    assert run(content, "analyze", "--value", "x").stdout.startswith("Did x [bar] change? Yes.\nSince about")


def test_without_times_the_rows_are_the_order(ask):
    assert ask(table(timed=False, x=noise()), "--value", "x")["drift"] is False
    assert ask(table(timed=False, x=noise(step=3)), "--value", "x")["since"] == pytest.approx(202, abs=5)


@pytest.mark.parametrize("timed", [True, False])
def test_the_report_holds_the_explanation(ask, tmp_path, timed):
    result = ask(table(timed, x=noise(step=3)), "--value", "x", "--report", "out.html")
    assert result["explanation"] in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_newest_first_is_put_in_order(ask):
    header, *rows = table(x=noise(step=3)).splitlines()
    assert ask("\n".join([header, *rows[::-1]]), "--value", "x")["findings"]["level"]["effect"] > 2


def test_a_change_below_the_floor_is_no_drift(ask):
    assert ask(table(x=noise(step=3)), "--value", "x", "--min-effect", "5")["drift"] is False


@pytest.mark.parametrize("layout", ["wide", "tall"])
def test_the_predictor_reveals_what_load_hides(ask, layout):
    load = np.random.default_rng(1).uniform(100, 200, 400)
    x = noise(step=2) + load
    if layout == "wide":
        content = table(x=x, load=["Bad", *load[1:]])
    else:
        rows = [f"{minute(n)},x,{x[n]}\n{minute(n)},load,{load[n] if n else 'Bad'}\n" for n in range(400)]
        content = "time,tag,value\n" + "".join(rows)
    assert ask(content, "--value", "x")["drift"] is False
    # The range is about the readings: most loads are below it.
    result = ask(content, "--value", "x", "--predictor", "load", "--valid-range", "140", "300")
    assert (result["kind"], result["readings"]) == ("level", 399)
    assert result["skipped"][-1]["reason"] == "no predictor at the time"


def test_a_long_file_is_judged_by_its_ends(ask, monkeypatch):
    monkeypatch.setattr(analysis, "MAX_WINDOW", 200)
    result = ask(table(x=noise()), "--value", "x")
    assert result["onset"] == {"count": 100, "from": minute(0), "to": minute(99)}
    assert result["sunset"] == {"count": 100, "from": minute(300), "to": minute(399)}


@pytest.mark.parametrize(("values", "reason"), [(noise(8), "there are 8"), ([5] * 100, "All 100")])
def test_no_verdict_comes_with_its_reason(ask, values, reason):
    result = ask(table(x=values), "--value", "x")
    assert result["drift"] is None
    assert reason in result["explanation"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--value flwo", "Did you mean 'flow'"),
        ("--value time", "holds times"),
        ("--value note", "holds no numbers: line 2 has 'ok'"),
        ("--value flow --predictor FLOW", "both 'flow'"),
        ("--value flow --alpha 1", "--alpha"),
        ("--value flow --min-effect nan", "--min-effect"),
        ("--value flow --lsl 2 --usl 1", "--lsl"),
        ("--value flow --onset 5", "--onset must be from 20"),
        ("--value flow --onset 300 --sunset 300", "must fit into 400"),
        ("--value flow --report export.csv", "would overwrite"),
    ],
)
def test_bad_questions_name_the_remedy(run, options, message):
    with pytest.raises(InputError, match=message):
        run(table(flow=noise(), note=["ok"] * 400), "analyze", *options.split())


def test_a_column_of_several_tags_is_not_judged_as_one(run):
    with pytest.raises(InputError, match=r"covers 2 series\. Name one of 'a', 'b'"):
        run(table(tag="abab", value=range(4)), "analyze", "--value", "value")
