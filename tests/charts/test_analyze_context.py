"""`analyze` when it is told what the plant was doing, on simulated files."""

import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spcmon.errors import InputError
from spcmon.services.typed import running

ROWS = np.arange(2400)
MOMENTS = [datetime(2026, 3, 20, tzinfo=UTC) + timedelta(minutes=10 * n) for n in ROWS.tolist()]
TIME = [f"{moment:%Y-%m-%d %H:%M}" for moment in MOMENTS]
RUNS, PINT = ROWS % 200 >= 40, ROWS // 150 % 2 == 1
PRODUCT, STATE = np.where(PINT, "pint", "can"), np.where(RUNS, "RUN", "OFF")
LOAD, WEATHER = 20 * np.sin(ROWS / 17), 10 * np.sin(ROWS / 29)
BERLIN = np.array([moment.astimezone(ZoneInfo("Europe/Berlin")).hour for moment in MOMENTS])
CASES = {
    "--running speed>10 --settle 50m --sentinel 0": (
        lambda e: np.where(RUNS, 50 + e - 20 * (ROWS % 200 < 45), e),
        {"speed": 30 * RUNS},
    ),
    "--running >25": (lambda e: np.where(RUNS, 50 + e, 0), {}),
    "--predictor a --predictor b --valid-range 0 200": (
        lambda e: 99 + LOAD + WEATHER + e,
        {"a": LOAD, "b": WEATHER},
    ),
    "--wear tool": (lambda e: ROWS % 90 / 3 + e, {"tool": [f"T{n}" * (n % 90 == 0) for n in ROWS.tolist()]}),
    "--cycle 1d --predictor a": (lambda e: LOAD + 9 * np.sin(ROWS / 72 * np.pi) + e, {"a": LOAD}),
    "--signal counter": (lambda e: np.cumsum(50 + e) % 20_000, {}),
    "--signal angle": (lambda e: e % 360, {}),
}


@pytest.mark.parametrize("options", CASES)
def test_a_small_shift_shows_through_the_doings_of_the_plant_and_nothing_else_does(ask, rng, options):
    (make, columns), noise = CASES[options], rng.normal(size=ROWS.size)
    assert ask(f"analyze --value y {options}", time=TIME, y=make(noise), **columns)["drift"] is False
    found = ask(f"analyze --value y {options}", time=TIME, y=make(noise + (ROWS >= 1700)), **columns)
    assert (found["drift"], found["kind"]) == (True, "level")
    assert TIME[1670] < found["since"].replace("T", " ") < TIME[1730]


def test_a_cycle_goes_by_the_plants_clock_and_limits_are_in_the_readings_terms(ask, rng):
    y = 30 * ((BERLIN >= 6) & (BERLIN < 14)) + rng.normal(size=ROWS.size)
    words = "analyze --value y --cycle 1d --timezone Europe/Berlin --usl 30"
    found = ask(words, time=[moment.isoformat() for moment in MOMENTS], y=y)
    assert (found["drift"], found["allowed_for"]) == (False, "the time of day")
    assert found["limits"]["expected_out_of_spec"] == pytest.approx(1 / 6, abs=0.03)
    assert found["limits"]["density_high"] == pytest.approx(32.7, abs=0.7)


def test_each_mode_has_its_verdict_and_spec_from_tags_stored_on_change(ask, run, rng):
    y = 100 * PINT + rng.normal(size=ROWS.size) + (PINT & (ROWS > 1600))
    # The filler writes no weights while it stands.
    rows = [(TIME[n], "weight", y[n]) for n in ROWS[RUNS]]
    for name, own in (("product", PRODUCT), ("state", STATE)):
        rows += [(TIME[n], name, own[n]) for n in ROWS if not n or own[n] != own[n - 1]]
    columns = dict(
        zip(("time", "tag", "value"), zip(*sorted(rows, key=lambda row: row[0]), strict=True), strict=True)
    )
    words = "analyze --value weight --mode product --running state=run --settle 20m --usl pint=104"
    found = ask(f"{words} --report r.html", **columns)
    can, pint = found["modes"]
    assert (found["drift"], can["mode"], can["drift"], pint["drift"]) == (True, "can", False, True)
    assert can["limits"]["ppk"] is None
    assert pint["limits"]["ppk"] == pytest.approx(1.0, abs=0.15)
    since_start = np.minimum(ROWS % 200 - 40, ROWS % 150)
    assert can["left_out"] == {"settling": np.sum(RUNS & ~PINT & (since_start < 2))}
    ids = re.findall(r'data-chart="([\w-]+)"', Path("r.html").read_text())
    assert len(set(ids)) == len(ids) >= 4
    assert [row["mode"] for row in csv.DictReader(io.StringIO(run(f"{words} --format csv", **columns)))] == [
        "can",
        "pint",
    ]


def test_readings_that_keep_falling_are_no_counter(run, rng):
    with pytest.raises(InputError, match="no running total"):
        run("analyze --value y --signal counter", time=TIME, y=rng.normal(size=ROWS.size))


def test_a_rare_mode_gets_no_verdict_and_does_not_stop_the_rest(ask, rng):
    product = ["A"] * 300 + ["B"] * 50 + ["C"] * 12 + ["D"]
    found = ask("analyze --value y --mode p --onset 100 --report r.html", y=rng.normal(size=363), p=product)
    assert [mode["drift"] for mode in found["modes"]] == [False, None, None, None]


def test_sizes_and_several_predictors_go_together(ask, rng):
    size, rate = rng.integers(200, 900, ROWS.size), 0.1 + LOAD / 500 + WEATHER / 400
    words = "analyze --value bad --size n --predictor a --predictor b --valid-range 0 190"
    for rise, drift in ((0, False), (0.015, True)):
        bad = rng.binomial(size, rate + rise * (ROWS > 1500))
        assert ask(words, bad=bad, n=size, a=LOAD, b=WEATHER)["drift"] is drift


def test_the_report_draws_the_readings_that_were_fitted(run, rng):
    y = 99 + LOAD + WEATHER + rng.normal(size=ROWS.size)
    run("analyze --value y --predictor a --predictor b --report r.html", y=y, a=LOAD, b=WEATHER)
    chart = json.loads(re.search(r'data-chart="control-chart">(.*?)</script>', Path("r.html").read_text())[1])
    assert np.ptp(chart["layout"]["yaxis"]["range"]) < 12


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("feed rate (t/h) > 1e1", {"column": "feed rate (t/h)", "above": 10}),
        ("below -5", {"below": -5}),
        ("1<x<2.5", {"column": "x", "above": 1, "below": 2.5}),
        ("x>=0", {"column": "x", "above": -5e-324}),
        ("state is 'RUN'", {"column": "state", "state": ["RUN"]}),
        ('running = { column = "on", is = true }', {"column": "on", "state": True}),
    ],
)
def test_running_as_people_type_it(text, keys):
    assert running(text).model_dump(exclude_none=True) == keys


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--running speed", "in quotes"),
        ("--running state!=OFF", "in quotes"),
        ("--running state=RUM", "Did you mean 'RUN'"),
        ("--running >99", "never ran"),
        ("--settle 5m", "Add --running or --mode"),
        ("--cycle 1d", "needs times"),
        ("--cycle daily", "--cycle: 'daily' is not a duration"),
        ("--mode serial", "2,400 different values"),
        ("--mode y", "holds the readings"),
        ("--mode state --lsl RUM=1", "no mode 'RUM'"),
        ("--lsl RUN=1", "with --mode"),
    ],
)
def test_refusals(run, rng, options, said):
    with pytest.raises(InputError, match=said):
        run(f"analyze --value y {options}", y=rng.normal(size=ROWS.size), state=STATE, serial=ROWS)
