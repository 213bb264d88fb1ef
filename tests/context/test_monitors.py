"""Monitors that know what the plant was doing, through the command line. All readings are simulated."""

import re

import numpy as np
import pytest

from tests.context.line import Line, after
from tests.plant import minute

SMALL = "window = 200\nstep = 50\n"
N, SHIFT = 2400, 2000
CLOCK = np.arange(N)


def stops(rng):
    on = CLOCK % 300 < 200
    values = on * (rng.normal(80, 1, N) - 30 * np.exp(-(CLOCK % 300) / 2) + 3 * after(2100, N))
    return 'running = { above = 5 }\nsettle = "20m"', {"value": values}, "up by 3."


def products(rng):
    product = CLOCK // 130 % 2
    values = rng.normal(0, 1, N) + 200 * product + 3 * product * after(SHIFT, N)
    return (
        'mode = "product"',
        {"value": values, "product": np.array(["can", "keg"])[product]},
        "In mode 'keg': ",
    )


def weather(rng):
    load, air = rng.uniform(40, 100, N), 8 * np.sin(CLOCK / 70) + rng.normal(0, 1, N)
    values = 0.004 * load**2 + 1.5 * air + rng.normal(0, load / 70) + 3 * after(SHIFT, N)
    keys = 'predictor = ["load", "air", "twin"]'
    return (
        keys,
        {"value": values, "load": load, "air": air, "twin": 2 * load},
        "allows for air, load and twin.",
    )


def shifts(rng):
    values = rng.normal(0, 1, N) + 20 * (CLOCK % 480 < 180) + 3 * after(SHIFT, N)
    return 'cycle = "8h"', {"value": values}, "the time in the cycle of 8 h"


def faster_wear(rng):
    values = rng.normal(50, 1, N) + CLOCK % 250 * np.where(after(SHIFT, N), 0.07, 0.04)
    return 'wear = "tool"', {"value": values, "tool": CLOCK // 250}, "the age of the tool"


def counter(rng):
    totals = np.cumsum(rng.poisson(np.where(after(SHIFT, N), 10, 20)))
    totals = np.where(after(900, N), totals - totals[900], totals) % 4096
    return 'signal = "counter"\nunit = "cans"', {"value": totals}, " cans per hour"


def vane(rng):
    return 'signal = "angle"', {"value": (rng.normal(357, 4, N) + 14 * after(SHIFT, N)) % 360}, " up by 1"


SITUATIONS = [stops, products, weather, shifts, faster_wear, counter, vane]


@pytest.mark.parametrize("situation", SITUATIONS)
def test_the_usual_is_quiet_and_a_change_is_caught_live_as_in_a_replay(tmp_path, situation):
    keys, columns, words = situation(np.random.default_rng(7))
    line = Line(tmp_path, SMALL + keys, **columns)
    for end in (777, 1530, 2050, None):
        line.run(end)
    (alert, *later), replayed = line.alerts(), line.alerts("replay")
    assert SHIFT <= alert["opened"] < SHIFT + 250
    assert words in alert["explanation"]
    assert [(a["opened"], a["explanation"]) for a in replayed] == [
        (a["opened"], a["explanation"]) for a in (alert, *later)
    ]
    snapshots = line.json("snapshots")
    for snapshot in (snapshots[0], snapshots[len(snapshots) // 2], snapshots[-1]):
        assert line.cli("audit", "reproduce", snapshot["id"]).code == 0
    assert line.cli("audit", "verify").code == 0


@pytest.mark.parametrize("situation", [weather, counter, vane])
def test_without_learning_each_window_gives_its_own_curves(tmp_path, situation):
    keys, columns, _ = situation(np.random.default_rng(8))
    line = Line(tmp_path, f"step = 150\nlearn = false\n{keys}", **columns).to()
    assert SHIFT <= line.alerts("replay")[0]["opened"] < SHIFT + 300


def test_a_cycle_says_what_it_waits_for(tmp_path):
    line = Line(tmp_path, SMALL + 'cycle = "1d"', value=np.random.default_rng(0).normal(size=900))
    line.run()
    (status,) = line.json("status")
    assert status["state"] == "no verdict"
    assert status["note"].startswith("It is learning its cycle, which takes a history of 2 days.")


def test_predictors_that_part_company_are_not_judged_by_curves_that_never_saw_it(tmp_path):
    rng = np.random.default_rng(1)
    load = rng.uniform(40, 100, N)
    twin = np.where(after(SHIFT, N), 140 - load, load) + rng.normal(0, 0.01, N)
    line = Line(
        tmp_path,
        SMALL + 'predictor = ["load", "twin"]',
        value=load + rng.normal(0, 1, N),
        load=load,
        twin=twin,
    )
    line.run(SHIFT + 150)
    assert line.alerts() == []
    assert "values of load and twin that the history has not seen" in line.json("status")[0]["note"]


def test_an_accepted_state_keeps_its_curves(tmp_path):
    rng, clock = np.random.default_rng(2), np.arange(3200)
    values = (
        rng.normal(0, 1, 3200)
        + 9 * np.sin(clock * np.pi / 240)
        + 5 * after(2000, 3200)
        + 5 * after(3000, 3200)
    )
    line = Line(tmp_path, SMALL + 'cycle = "8h"', value=values)
    line.run(2200)
    line.json("baseline", "m", "--note", "A new setpoint")
    line.run()
    first, second = line.alerts()
    assert (first["state"], second["state"]) == ("accepted", "open")
    assert 3000 <= second["opened"] < 3050


def test_each_mode_has_its_own_specs(tmp_path):
    _, columns, _ = products(np.random.default_rng(3))
    line = Line(tmp_path, SMALL + 'mode = "product"\nusl = { can = 3, keg = 206 }', **columns)
    line.run(600)
    last = {row["monitor"]: row["id"] for row in line.json("snapshots")}
    ppk = {name: line.json("snapshot", number)["limits"]["ppk"] for name, number in last.items()}
    assert ppk == pytest.approx({"m/can": 1, "m/keg": 2}, rel=0.25)


def test_adding_running_ends_the_old_alerts_and_learns_the_past_again(tmp_path):
    keys, columns, _ = stops(np.random.default_rng(4))
    line = Line(tmp_path, SMALL, **columns)
    line.run(290)
    before = line.json("snapshots"), line.alerts()
    assert [a["state"] for a in before[1]].count("open") > 0
    line.configure(SMALL + keys)
    line.run(1790)
    assert line.states() == {"m": "stopped"}
    assert [a["state"] for a in line.alerts()] == [a["state"].replace("open", "retired") for a in before[1]]
    assert line.json("snapshots")[: len(before[0])] == before[0]
    assert line.json("status")[0]["learned"].startswith("Usually 77.9 to 81.9;")
    assert all(line.cli("audit", "reproduce", row["id"]).code == 0 for row in before[0])


def test_a_pinned_baseline_is_read_again_under_new_keys(tmp_path):
    keys, columns, _ = weather(np.random.default_rng(5))
    line = Line(tmp_path, SMALL + 'predictor = ["load", "air"]', **columns)
    line.run(1500)
    line.json("baseline", "m", "--from", minute(0), "--to", minute(1400), "--note", "Known good")
    line.run(1600)
    line.configure(SMALL + keys)
    line.run()
    (status,) = line.json("status")
    assert (status["baseline_from"], status["baseline_to"]) == (minute(0), minute(1400))
    assert "twin" in status["learned"]
    assert [alert["opened"] >= SHIFT for alert in line.alerts()] == [True]


def test_adding_mode_retires_the_monitor_of_all_modes(tmp_path):
    keys, columns, _ = products(np.random.default_rng(6))
    line = Line(tmp_path, SMALL, **{name: column[90:] for name, column in columns.items()})
    line.run(350)
    line.configure(SMALL + keys)
    line.run(1000)
    assert line.states() == {"m": "retired", "m/can": "ok", "m/keg": "idle"}
    assert all(alert["closed"] is not None for alert in line.alerts())
    assert line.json("snapshots", "--monitor", "m")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('running = { column = "speed" }', "say when the machine runs"),
        ('running = { is = "RUN" }', "`is` needs the column"),
        ("running = { above = 5, below = 2 }", "Swap them"),
        ('running = { colum = "speed", above = 5 }', "Did you mean 'column'"),
        ('predictor = ["speed", "speed"]', "one column twice"),
        ('predictor = ["speed", "value"]', "the reading itself"),
        ('mode = "prodct"', "has no column 'prodct'"),
        ("usl = { can = 3 }", "there is no `mode`"),
        ('mode = "speed"\nlsl = 4\nusl = { can = 3 }', "below usl for 'can'"),
        ('signal = "totaliser"', "'counter'"),
        ("cycle = 24", "a duration needs a unit"),
    ],
)
def test_a_mistake_in_the_keys_is_named(tmp_path, keys, words):
    result = Line(tmp_path, keys, value=[1.0], speed=[1.0]).to().cli("check")
    assert (result.code, words in result.err) == (2, True), result.err


def test_an_angle_that_goes_all_round_is_quiet_and_a_flip_is_half_a_turn(tmp_path_factory):
    rng = np.random.default_rng(9)
    wind = Line(
        tmp_path_factory.mktemp("wind"), SMALL + 'signal = "angle"', value=rng.normal(0, 25, N).cumsum() % 360
    )
    assert wind.to().alerts("replay") == []
    flipped = (rng.normal(10, 4, 900) + 180 * after(800, 900)) % 360
    (alert,) = (
        Line(tmp_path_factory.mktemp("flip"), SMALL + 'signal = "angle"', value=flipped).to().alerts("replay")
    )
    assert " by 180, " in alert["explanation"]


def test_the_spec_of_an_angle_may_lie_across_north(tmp_path):
    keys = 'signal = "angle"\nlsl = -30\nusl = 30\nspec_alerts = true'
    (alert,) = Line(tmp_path, keys, value=[359, 20, 335, 325.0]).to().alerts("replay")
    assert "is -35, below the lower" in alert["explanation"]


def test_a_counter_gives_no_rate_across_a_stop_or_a_glitch(tmp_path):
    runs = np.arange(60) % 20 < 12
    totals = np.where(runs, 1000 + 10 * runs.cumsum(), np.nan)
    totals[[25, 26]] = 0
    keys = 'signal = "counter"\nrunning = { column = "on", is = true }\nusl = 601\nspec_alerts = true\n'
    line = Line(tmp_path, keys.replace('"on"', '"state"') + "lsl = -1", value=totals, state=runs)
    line.run()
    assert (line.alerts(), line.json("status")[0]["left_out"]["no_rate"]) == ([], 4)


def test_a_stop_within_an_unfinished_mean_is_a_stop(tmp_path):
    values, speed = np.random.default_rng(0).normal(50, 1, 620), 1 * (np.arange(620) != 601)
    keys = 'running = { column = "speed", above = 0 }\nresample = "4m"\nwindow = 100\nstale_after = "1h"'
    line = Line(tmp_path, keys, value=values, speed=speed)
    line.run(602)
    assert (line.states(), line.alerts()) == ({"m": "stopped"}, [])
    line.run()
    (row,) = line.json("status")
    assert (line.row(row["last_reading"]), row["left_out"]) == (612, {"stopped": 1})


def test_parts_by_number_have_no_pace_or_age(tmp_path):
    widths = enumerate(np.random.default_rng(0).normal(10, 0.1, 900), 1)
    (tmp_path / "parts.csv").write_text("part,width\n" + "".join(f"{n},{width}\n" for n, width in widths))
    line = Line(tmp_path, value=[0.0])
    line.path.write_text('[[monitors]]\nname = "m"\nseries = "width"\nwindow = 100\nstale_after = "1h"')
    line.json("import", tmp_path / "parts.csv", "--time", "part")
    line.json("run", "--once")
    assert (line.states(), line.alerts()) == ({"m": "ok"}, [])
    said = " ".join((line.cli("check").out + line.cli("status").out).split())
    assert re.search(r"learned from \d+ readings", said)
    assert "ordered by number" in said
    assert " old." not in said
