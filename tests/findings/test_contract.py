"""What every registered kind of finding must do. A new kind is found here by itself."""

import math
from dataclasses import astuple, replace
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.findings import DRIFT_KINDS, KINDS
from spcmon.findings.joint import JOINT
from spcmon.findings.kind import Stream
from spcmon.learning.learn import learn
from spcmon.monitoring.check import budget_for, judge, split
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.remembering import settings_of
from spcmon.store.tables import Word
from tests.monitoring.walking import plot
from tests.plant import normal, two_clusters

RULES, ALPHA = Rules(unit="<kg>"), 1e-4
# Sunsets after standard normal readings. Each kind must find at least one, so add one that yours does.
CHANGED = [
    normal(1, (250, 0, 1), (50, 8, 1)),
    normal(2, (300, 0, 4)),
    np.sign(two_clusters(3, 300)) + normal(3, (300, 0, 0.1)),
]
QUIET = [normal(seed, (300, 0, 1)) for seed in range(10, 20)]
ODD = [np.zeros(300), np.r_[np.zeros(299), 1e100], np.arange(300.0), np.tile([0.0, 1], 150)]


def readings_of(values):
    return Readings(np.arange(len(values)) * times.MINUTE, values)


def answers(kind, sunset, unit=1.0):
    """The kind's finding and its event, each with its words, or None where it finds no change."""
    readings = readings_of(unit * np.r_[normal(0, (6300, 0, 1)), sunset])
    usual = learn(readings.times[:6000], readings[:6000].stretch, settings_of(RULES, ALPHA))
    found = []
    if kind.test:
        window = judge(split(readings[-600:], RULES, None), RULES, ALPHA, usual).window
        if finding := kind.test.judge(window):
            assert all(map(math.isfinite, [*astuple(finding), kind.test.size(finding)]))
            assert (finding.threshold > 0, 0 < finding.p_value <= 1) == (True, True)
            assert kind.effect.format(finding.effect)
        if finding and finding.drift:
            explanation = kind.test.explain(window, str)
            assert 0 <= explanation.since < 600
            found.append(explanation.text)
    if kind.scan:
        earlier, new = readings[-900:-300], readings[-300:]

        def scan(count):
            return kind.scan(
                Stream(earlier.stretch, new[:count].stretch, RULES, budget_for(earlier, RULES), usual, str)
            )

        if event := scan(300):
            assert event.since <= event.at
            assert (scan(event.at), scan(event.at + 1)) == (None, event), "it must not look ahead"
            assert all(map(math.isfinite, event.measures.values()))
            found.append(event.text)
    return found


# Those of units, charts and specs are only named in KINDS, and have tests of their own.
@pytest.fixture(params=[name for name, kind in KINDS.items() if kind.alert not in (JOINT, "rule", "spec")])
def kind(request):
    return KINDS[request.param]


def test_it_fits_the_store_and_is_judged_somewhere(kind):
    assert max(len(kind.name), len(kind.alert)) <= Word.length
    assert kind.alert in DRIFT_KINDS
    assert kind.test or kind.scan
    # Only checks end an alert that has no plain way back, so some test must speak for its aspect.
    assert any(other.test and other.aspect == kind.aspect for other in KINDS.values())


def test_it_is_quiet_on_unchanged_readings(kind):
    assert not any(answers(kind, sunset) for sunset in QUIET)


def test_it_finds_a_change_and_says_so_in_a_sentence_whatever_the_units(kind):
    found = [answers(kind, sunset) for sunset in CHANGED]
    assert any(found)
    assert all(text[0].isupper() and text.endswith(".") for texts in found for text in texts)
    assert [len(answers(kind, sunset, 1e-9)) for sunset in CHANGED] == list(map(len, found))


def test_the_example_in_the_docs_keeps_the_contract_and_raises_its_alert(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    names = {}
    exec(dedent(page.split("```python\n")[1].split("```")[0]), names)
    example = names["ALTERNATION"]
    assert not any(answers(example, sunset) for sunset in QUIET)
    assert answers(example, normal(4, (300, 0, 0.3)) + np.tile([-1, 1], 150)) == [
        "Since 300 the readings alternate."
    ]

    for name in ("spread", "usual_spread"):  # which see the noise that alternation adds
        monkeypatch.delitem(KINDS, name)
    monkeypatch.setitem(KINDS, example.name, replace(example, first_method=1))
    values = normal(5, (4000, 0, 1))
    values[1000:2400] = np.abs(values[1000:2400]) * np.tile([-1, 1], 700)
    assert plot(values) == ["alternation opened", "alternation recovered"]


def test_it_gives_finite_answers_on_odd_readings(kind):
    assert not any("nan" in text or "inf" in text for sunset in ODD for text in answers(kind, sunset))
