"""Usual windows are checked briefly, and in a replay perhaps not at all. All readings are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.brief import is_steady
from spcmon.detection.compare import assess
from spcmon.detection.stretch import Stretch
from spcmon.monitoring import check, checking
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, Snapshot
from spcmon.monitoring.state import State

SIZE, CHANGE = 2400, 1900


def briefly(values):
    options = {"adjacent": True, "trend": "alarm", "alpha": 0.05, "min_effect": 0, "seed": 0, "brief": True}
    return assess(*map(Stretch, np.split(values, 2)), **options).findings


def sluggish(shocks, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)


def job_of(values):
    readings = Readings(np.arange(values.size) * times.MINUTE, values)
    return Job("m", Rules(window=300), State(), Rows(readings), {}, readings[:0])


def changes(outcome):
    return [(r.action, r.kind, r.at, r.note) for r in outcome.records if isinstance(r, Change)]


def test_the_brief_test_of_level_is_welchs():
    values = np.random.default_rng(0).normal(np.repeat([0, 0.3], 300), np.repeat([1, 1.5], 300))
    welch = stats.ttest_ind(*np.split(values, 2), equal_var=False).pvalue
    assert stats.norm.isf(welch / 2) == pytest.approx(briefly(values)["level"].statistic, rel=0.01)


@pytest.mark.parametrize("memory", [0, 0.7])
def test_brief_p_values_are_about_as_often_small_as_they_should_be(memory):
    windows = sluggish(np.random.default_rng(1).normal(size=(300, 700)), memory)[:, 100:]
    shares = np.mean([[f.p_value < 0.1 for f in briefly(values).values()] for values in windows], axis=0)
    assert ((shares > 0.02) & (shares < 0.17)).all(), shares


@pytest.mark.parametrize("memory", [0, 0.7, 0.995])
@pytest.mark.parametrize("change", ["level", "spread", "shape"])
def test_less_effort_changes_no_alert(monkeypatch, memory, change):
    rng = np.random.default_rng(2)
    shocks, after = rng.normal(size=SIZE), np.arange(SIZE) >= CHANGE
    other = {"level": shocks, "spread": 5 * shocks, "shape": np.sign(shocks) + 0.1 * rng.normal(size=SIZE)}
    job = job_of(sluggish(np.where(after, other[change], shocks), memory) + 9 * after * (change == "level"))
    live, replayed = advance(job), advance(replace(job, takes_snapshots=False))
    monkeypatch.setattr(checking, "judge", lambda *given, least="", **more: check.judge(*given, **more))
    in_full = advance(job)
    assert changes(live) == changes(replayed) == changes(in_full)
    assert any(action == "opened" for action, *_ in changes(live)) or (memory, change) == (0.995, "shape")
    snapshots = [record for record in live.records if isinstance(record, Snapshot)]
    assert replayed.unrecorded == len(snapshots)
    assert not any(isinstance(record, Snapshot) for record in replayed.records)
    brief = [snapshot for snapshot in snapshots if snapshot.detail.get("brief")]
    assert len(brief) > len(snapshots) / 3
    assert not any(snapshot.verdict["drift"] for snapshot in brief)


@pytest.mark.parametrize("memory", [-0.3, 0])
def test_a_steady_window_is_one_in_which_the_full_tests_find_no_change_of_level_or_spread(memory):
    rng, alpha, found = np.random.default_rng(3), 1e-4, []
    for seed in range(200):
        start, length = rng.integers(200, 580), rng.choice([20, 80, 600])
        size = rng.uniform(0, 12) / np.sqrt(min(length, 600 - start))
        change = size * ((np.arange(600) >= start) & (np.arange(600) < start + length))
        noise = sluggish(rng.normal(size=600), memory)
        values = noise + change if seed % 2 else noise * np.exp(change / 2)
        options = {"adjacent": True, "trend": "alarm", "alpha": alpha, "min_effect": 0, "seed": seed}
        full = assess(*map(Stretch, np.split(values, 2)), **options).findings
        found.append((is_steady(values, alpha), full["level"].drift or full["spread"].drift))
    steady, drifts = np.array(found).T
    assert min(steady.sum(), drifts.sum()) > 20
    assert not (steady & drifts).any()
