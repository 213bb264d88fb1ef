"""`analyze --together`, on simulated units."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest

from spcmon import times
from spcmon.errors import InputError

ROWS = np.arange(1600)
START = times.parse_moment("2026-03-01")


def at(row, seconds=0):
    return times.iso(START + int(row) * times.MINUTE + seconds * times.SECOND)


@pytest.fixture
def tags(rng):
    cause = 5 * rng.normal(size=ROWS.size)
    return {name: 50 + cause + rng.normal(0, 0.5, ROWS.size) for name in ("flow (l/s)", "b", "c", "d")}


def test_an_upset_and_a_frozen_tag_are_listed_and_drawn(ask, run, tags):
    columns = {"time": list(map(at, ROWS)), "id": ROWS} | tags
    assert ask("analyze --together all", **columns)["alerts"] == []
    tags["flow (l/s)"][1000:1100] += 3
    tags["d"][1400:] = tags["d"][1400]
    found = ask("analyze --together all --report r.html", **columns)
    upset, stuck = found["alerts"]
    assert (found["drift"], found["tags"], found["onset"]["to"]) == (True, list(tags), at(799))
    assert (
        at(995) <= upset["since"] <= upset["opened_at"] <= at(1010) < at(1100) < upset["closed_at"] < at(1130)
    )
    assert upset["tags"] == [
        {"tag": "flow (l/s)", "how": "offset", "size": pytest.approx(3, abs=0.7), "unit": "l/s"}
    ]
    assert (stuck["kind"], stuck["since"], stuck["closed_at"], stuck["tags"][0]["tag"]) == (
        "stuck",
        at(1400),
        None,
        "d",
    )

    page = Path("r.html").read_text()
    score = json.loads(re.search(r'data-chart="mode-1-score">(.*?)</script>', page)[1])
    trace = max(score["data"], key=lambda trace: len(trace["x"]))
    beyond = [x for x, y in zip(trace["x"], trace["y"], strict=True) if y and y > 1]
    assert upset["opened_at"][:16] == min(beyond)[:16] < max(beyond)[:16] <= upset["closed_at"][:16]
    assert "against its prediction" in page
    rows = csv.DictReader(
        io.StringIO(run("analyze --together flow,b --together c,d --format csv", **columns))
    )
    assert [(row["kind"], row["tag"]) for row in rows] == [("joint", "flow (l/s)"), ("stuck", "d")]


def test_the_tags_of_a_tall_file_are_lined_up_and_stops_left_out(ask, tags):
    tags["b"][1300:] -= 3
    rows = [(at(n), "state", "OFF" if n % 400 else "RUN") for n in ROWS if n % 400 in (0, 350)]
    for lag, (name, values) in enumerate(tags.items()):
        rows += [(at(n, 1 + 2 * lag), name, values[n] * (n % 400 < 350) + 1e-3 * lag) for n in ROWS]
    time, tag, value = zip(*sorted(rows), strict=True)
    found = ask("analyze --together * --running state=RUN", time=time, tag=tag, value=value)
    assert found["left_out"] == {"stopped": 200}
    assert [(alert["tags"][0]["tag"], alert["closed_at"]) for alert in found["alerts"]] == [("b", None)]


def test_each_mode_has_its_pattern_and_untimed_rows_go_by_their_line(ask, tags):
    pint = ROWS // 100 % 2 == 1
    tags["c"] = np.where(pint, -tags["c"], tags["c"]) + 4 * (pint & (ROWS >= 1500))
    can, pints = ask(
        "analyze --together all --mode p --report r.html", p=np.where(pint, "pint", "can"), **tags
    )["modes"]
    assert (can["drift"], pints["drift"]) == (False, True)
    assert re.match(r"Since about line 150\d c is", pints["alerts"][0]["explanation"])


def test_too_few_rows_get_no_verdict(ask):
    assert ask("analyze --together a,b", a=np.arange(30) % 7, b=np.arange(30) % 5)["drift"] is None


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("b", "2 to 300 tags"),
        ("b,x*", "matches 'x\\*'"),
        ("all --lsl 3", "--lsl is about one series"),
        ("all --running >5", "needs a column"),
        ("all --onset 1595", "leaves fewer than 10"),
    ],
)
def test_refusals(run, tags, options, said):
    with pytest.raises(InputError, match=said):
        run(f"analyze --together {options}", **tags)


@pytest.mark.parametrize(("later", "said"), [("c", ["c"]), ("b", [])])
def test_the_report_names_a_worse_fault_that_begins_during_an_upset(ask, tags, later, said):
    tags["b"][1000:] += 2
    tags[later][1300:] += 8
    (upset,) = ask("analyze --together all --report r.html", **tags)["alerts"]
    assert [one["tag"] for one in upset["tags"]] == ["b"]
    assert set(re.findall(r"it is (.+?) that is furthest off", Path("r.html").read_text("utf-8"))) == set(
        said
    )
