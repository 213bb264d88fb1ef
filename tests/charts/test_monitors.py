"""Classical charts, spec alerts and counts on a monitor, through the command line. All readings are simulated."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.context.line import Line, after
from tests.plant import minute

# A window that never fills, so that only the chart speaks.
ALONE = "window = 5000\n"
FIXED = ALONE + 'chart = "individuals"\nlimits = { centre = 50, sigma = 1 }\n'


def calm(seed, size):
    """With an sd of about 1, and never near a limit."""
    return 50 + np.random.default_rng(seed).uniform(-1.5, 1.5, size)


def story(alerts):
    return [(alert["kind"], alert["opened"], alert["state"]) for alert in alerts]


def limits_set(line):
    return [event for event in line.json("audit", "events") if event["action"] == "limits"]


def test_an_episode_of_signals_is_one_alert_from_the_first_reading_on(tmp_path):
    values = calm(0, 300)
    values[[3, 200, 206, 218, 240]] = 54
    line = Line(tmp_path, FIXED, value=values)
    line.run(5)
    assert line.states() == {"m": "drift"}
    line.run()
    first, second = alerts = line.alerts()
    assert story(alerts) == [("rule", 3, "recovered"), ("rule", 200, "recovered")]
    assert (first["closed"] < 20, second["closed"] > 240) == (True, True)
    assert "rule 1, above the upper limit" in first["explanation"]
    assert [event["note"] for event in limits_set(line)] == [
        "Individuals chart: centre 50.00, limits 47.00 to 53.00. The limits are fixed in the config."
    ]
    assert "learns nothing" in line.cli("ack", 1, "--normal", "--note", "x").err
    assert line.cli("audit", "verify").code == 0


CHARTS = {
    "xbar-r by count": ('chart = "xbar-r"\nsubgroup = 5', 1.8),
    "xbar-s by column": ('chart = "xbar-s"\nsubgroup = "lot"\nrules = [1, 5]', 1.8),
    "ewma": ('chart = "ewma"', 1.2),
    "cusum of subgroups": ('chart = "cusum"\nsubgroup = 4\ntarget = 50', 0.8),
}


@pytest.mark.parametrize("name", CHARTS)
def test_a_shift_is_one_alert_however_the_readings_arrive(tmp_path, name):
    keys, shift = CHARTS[name]
    lots = np.repeat(np.arange(400), np.tile([4, 6, 5], 134)[:400])[:1000]
    line = Line(tmp_path, ALONE + keys, value=calm(12, 1000) + shift * after(800, 1000), lot=lots)
    for end in (*range(7, 1000, 83), None):
        line.run(end)
    alerts = line.alerts()
    assert story(alerts) == story(line.alerts("replay"))
    assert (alerts[-1]["state"], 800 <= alerts[-1]["opened"] < 830) == ("open", True)
    assert len(alerts) <= 3
    assert ["trial" in event["note"] for event in limits_set(line)] == [True, False]


def test_a_baseline_gives_the_limits_that_the_chart_of_a_file_does_less_what_is_excluded(tmp_path):
    values = calm(2, 200)
    values[10:15] += 3
    exclude = f'{{ from = "{minute(10)}", to = "{minute(14)}", cause = "Gauge dropped" }}'
    keys = f'chart = "xbar-r"\nsubgroup = 5\nbaseline = {{ from = "{minute(0)}", to = "{minute(124)}" }}\n'
    line = Line(tmp_path, ALONE + keys, value=values)
    line.run(150)
    line.configure(f"{ALONE}{keys}limits = {{ exclude = [{exclude}] }}")
    line.run()
    _, revised = limits_set(line)
    kept = np.delete(values[:125].reshape(25, 5), 2, axis=0)
    limits = revised["detail"]["limits"]
    assert (limits["centre"], limits["sigma"]) == pytest.approx(
        (kept.mean(), np.ptp(kept, axis=1).mean() / 2.326), rel=1e-4
    )
    assert revised["detail"]["excluded"] == [{"time": minute(14), "cause": "Gauge dropped"}]
    assert line.alerts() == []


def test_accepting_a_new_state_ends_the_alert_and_sets_limits_anew(tmp_path):
    line = Line(tmp_path, ALONE + 'chart = "individuals"', value=calm(3, 400) + 9 * after(200, 400))
    line.run(250)
    line.json("baseline", "m", "--note", "A new setpoint")
    line.run()
    assert story(line.alerts()) == [("rule", 200, "accepted")]
    assert limits_set(line)[-1]["detail"]["limits"]["centre"] == pytest.approx(59, abs=0.3)


def test_a_change_of_keys_in_the_middle_of_a_fault_keeps_the_points_behind_the_limits(tmp_path):
    line = Line(tmp_path, ALONE + 'chart = "individuals"', value=calm(3, 400) + 9 * after(200, 400))
    line.run(250)
    exclude = f'{{ from = "{minute(0)}", to = "{minute(9)}", cause = "Cold" }}'
    line.configure(f'{ALONE}chart = "individuals"\ntarget = 50\nlimits = {{ exclude = [{exclude}] }}')
    line.run()
    assert story(line.alerts()) == [("rule", 200, "open")]
    assert limits_set(line)[-1]["detail"]["limits"]["centre"] == pytest.approx(calm(3, 400)[10:100].mean())


def test_check_warns_of_autocorrelation_and_a_chart_of_residuals_serves_such_a_tag(tmp_path):
    shocks = np.random.default_rng(4).uniform(-1.5, 1.5, 1500)
    shocks[1400] = 7
    line = Line(tmp_path, ALONE + 'chart = "individuals"', value=lfilter([1], [1, -0.9], shocks)).to()
    (row,), raised = line.json("check"), len(line.alerts("replay"))
    assert f"would have raised {raised} alert" in row["classical"]
    assert any(
        'so this chart is unfit: it signals too often. Use chart = "residuals"' in note
        for note in row["oddities"]
    )
    line.configure(ALONE + 'chart = "residuals"')
    assert [alert["opened"] for alert in line.alerts("replay")] == [1400]


@pytest.mark.parametrize("chart", ["p", "np", "u"])
def test_charts_of_counts_follow_each_samples_size(tmp_path, chart):
    sizes = np.tile([400, 100], 100)
    counts = np.rint(0.05 * sizes + np.random.default_rng(5).uniform(-1.5, 1.5, 200) * np.sqrt(0.05 * sizes))
    # A rate of 10% is within chance in a sample of 100, and not in one of 400.
    counts[[151, 180]] = 10, 40
    line = Line(tmp_path, f'{ALONE}chart = "{chart}"\nsize = "n"', value=counts, n=sizes).to()
    assert [alert["opened"] for alert in line.alerts("replay")] == [180]


def test_a_shrinking_sample_is_no_drift_and_a_rising_rate_is_put_in_its_own_figures(tmp_path):
    sizes = np.repeat([500, 40], [500, 700]).astype(float)
    counts = (
        np.random.default_rng(6)
        .binomial(sizes.astype(int), np.where(after(1000, 1200), 0.12, 0.04))
        .astype(float)
    )
    sizes[100], counts[101], counts[102] = 0, 501, 0.5
    line = Line(tmp_path, 'window = 200\nsignal = "proportion"\nsize = "n"', value=counts, n=sizes)
    line.run()
    (alert,) = line.alerts()
    assert 1000 < alert["opened"] < 1080
    assert "the proportion defective is 1" in alert["explanation"]
    assert line.json("status")[0]["left_out"] == {"no_size": 1, "not_a_count": 2}
    snapshot = line.json("snapshots")[-12]["id"]
    assert line.cli("audit", "reproduce", snapshot).code == 0
    assert line.json("snapshot", snapshot)["limits"]["low"] == 0


def test_the_first_reading_out_of_spec_raises_an_alert_also_when_it_comes_late(tmp_path):
    values = calm(7, 260)
    values[[2, 3, 9]], values[30], values[100] = 52.004, 52, 47
    line = Line(
        tmp_path, 'window = 200\nstep = 20\nlsl = 48\nusl = 52\nspec_alerts = true\nunit = "mm"', value=values
    )
    line.to(190).sql("DELETE FROM readings WHERE value = 47")
    line.json("run", "--once")
    line.sql("INSERT INTO readings SELECT min(ts) + 100 * 60, 47 FROM readings")
    line.run(220)
    line.run()
    first, late = alerts = line.alerts()
    assert story(alerts) == [("spec", 2, "recovered"), ("spec", 100, "recovered")]
    assert first["explanation"].endswith("is 52.004 mm, above the upper spec limit of 52.")
    assert "below the lower spec limit of 48" in late["explanation"]


def test_removing_the_keys_ends_their_alerts(tmp_path):
    line = Line(tmp_path, FIXED + "usl = 53\nspec_alerts = true", value=calm(8, 40) + 9 * after(20, 40))
    line.run(30)
    line.configure(ALONE)
    line.run()
    assert sorted(story(line.alerts())) == [("rule", 20, "retired"), ("spec", 20, "retired")]


def test_capability_over_a_period_and_a_mode_is_that_of_its_readings(tmp_path):
    values, grade = calm(9, 400), np.array(["a", "b"])[np.arange(400) // 50 % 2]
    line = Line(tmp_path, ALONE + 'mode = "grade"\nlsl = 45\nusl = { b = 54 }', value=values, grade=grade)
    line.run()
    found = line.json(
        "capability", "m/b", "--from", minute(100), "--to", minute(399), "--report", tmp_path / "r.html"
    )
    own = values[100:][grade[100:] == "b"]
    assert (found["readings"], found["ppk"]) == (
        150,
        pytest.approx((54 - own.mean()) / (3 * own.std(ddof=1))),
    )
    assert found["cp"] == pytest.approx(9 / (6 * np.abs(np.diff(own)).mean() / 1.128), rel=1e-3)
    assert "Ppk" in (tmp_path / "r.html").read_text()
    assert "Choose a longer one" in line.cli("capability", "m/b", "--to", minute(10)).err


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('chart = "xbar"', "no 'xbar' chart"),
        ('chart = "xbar-r"', "needs subgroups"),
        ('chart = "p"', "needs size"),
        ('chart = "ewma"\nrules = [2]', "Run rules do not hold"),
        ('chart = "individuals"\nrules = [9]', "numbered 1 to 8"),
        ('chart = "p"\nsize = 50\nlimits = { centre = 5 }', "above 0 and below 1"),
        ('chart = "individuals"\nlimits = { center = 5 }', "Did you mean 'centre'"),
        ("subgroup = 5", "belong to a chart"),
        ("size = 50", "size is for counts"),
        ("spec_alerts = true", "needs spec limits"),
        ("bounds = [100, 0]", "[lowest, highest]"),
        ("usl = 5\ntarget = 6", "target must lie between"),
    ],
)
def test_a_mistake_in_the_keys_is_named(tmp_path, keys, words):
    result = Line(tmp_path, keys, value=[1.0]).to().cli("check")
    assert (result.code, words in result.err) == (2, True), result.err
