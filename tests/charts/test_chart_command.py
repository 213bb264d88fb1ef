"""`spcmon chart`: the grouping of a file's readings, the three formats, the report and the refusals."""

import csv
import json
import re

import numpy as np
import pytest

from spcmon.charts.kinds import TITLES
from spcmon.errors import InputError


def values(panel):
    return [point["value"] for point in panel["points"]]


def test_subgroups_come_alike_by_count_by_column_stacked_and_across(ask, rng):
    table = rng.normal(74, 0.01, (25, 4))
    for chart in (
        ask("chart --type xbar-r --value x --subgroup 4", x=table.ravel()),
        ask("chart --type xbar-r --value x --subgroup lot", x=table.ravel(), lot=np.arange(100) // 4 % 3),
        ask("chart --type xbar-r --value x --subgroup lot", x=table.T.ravel(), lot=np.arange(100) % 25),
        ask(
            "chart --type xbar-r --value a --value b --value c --value d",
            **dict(zip("abcd", table.T, strict=True)),
        ),
    ):
        assert values(chart) == pytest.approx(table.mean(axis=1), abs=1e-9)
        assert values(chart["dispersion"]) == pytest.approx(np.ptp(table, axis=1))


def test_a_missing_reading_shrinks_its_own_subgroup_and_shifts_no_other(ask):
    chart = ask("chart --type xbar-s --value x --subgroup 3", n=range(9), x=[1, 2, 3, "Bad", 5, 7, 7, 8, 9])
    assert [(point["value"], point["size"]) for point in chart["points"]] == [(2, 3), (6, 2), (8, 3)]
    widths = [point["high"] - chart["centre"] for point in chart["points"]]
    assert widths[1] / widths[0] == pytest.approx(1.5**0.5)


def test_limits_and_capability_come_from_the_baseline_less_exclusions(ask, rng):
    x = rng.uniform(48, 52, 60) + 5 * (np.arange(60) >= 40)
    x[6] = 70
    chart = ask(
        "chart --type individuals --value x --limits-from 40 --exclude '7=probe dropped' --usl 56", x=x
    )
    kept = np.delete(x[:40], 6)
    assert chart["centre"] == pytest.approx(kept.mean())
    assert chart["capability"]["ppk"] == pytest.approx((56 - kept.mean()) / 3 / kept.std(ddof=1))
    assert (chart["capability"]["stable"], chart["in_control"], chart["capability"]["cp"]) == (
        True,
        False,
        None,
    )
    assert (chart["points"][6]["excluded"], chart["points"][6]["rules"]) == ("probe dropped", [1])
    unstable = ask("chart --type individuals --value x --usl 56", x=x)
    assert any("not stable" in warning for warning in unstable["warnings"])


def test_fixed_limits_and_csv(run):
    printed = run(
        "chart --type individuals --value x --centre 0 --sigma 1 --rules 1,5 --format csv", x=[0, 2.5, 3.5]
    )
    rows = list(csv.DictReader(printed.splitlines()))
    assert [(row["high"], row["rules"], row["dispersion_value"]) for row in rows] == [
        ("3.0", "[]", ""),
        ("3.0", "[]", "2.5"),
        ("3.0", "[1, 5]", "1.0"),
    ]


def test_a_long_stable_process_is_seldom_called_unstable(ask, rng):
    found = [
        ask("chart --type individuals --value x", x=row)["in_control"] for row in rng.normal(size=(12, 500))
    ]
    assert sum(found) >= 10


@pytest.mark.parametrize("name", TITLES)
def test_every_chart_has_a_table_and_a_report(run, rng, tmp_path, name):
    counted = name in ("p", "np", "c", "u")
    x = rng.binomial(50, 0.2, 120) if counted else rng.normal(10, 3, 120) - 20
    x[-4:] += 30
    options = "--size 50" if counted else "--lsl -25 --usl 5" + " --subgroup 4" * name.startswith("xbar")
    words = (
        f"chart --type {name} --value '<b>x' --limits-from 25 --exclude '2=<i>why' --report r.html {options}"
    )
    assert "Out of control" in run(words, **{"<b>x": x})
    page = (tmp_path / "r.html").read_text(encoding="utf-8").split("<main>")[1].split("</main>")[0]
    assert "<b>" not in page
    assert "&lt;i&gt;why" in page
    assert "1: above the upper limit" in page
    figures = re.findall(r'data-chart="[^"]+">(.*?)</script>', page)
    assert len([json.loads(figure, parse_constant=pytest.fail) for figure in figures]) == (
        1 if counted else 3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("xbar-r --value x", "needs subgroups"),
        ("xbar-r --value x --subgroup shaer", "Did you mean 'share'"),
        ("xbar-r --value x --subgroup 1", "2 or more"),
        ("xbar-r --value x --value n", "must measure one thing"),
        ("individuals --value x --subgroup 5", "takes no subgroups"),
        ("individuals --value x --rules 9", "numbered 1 to 8"),
        ("individuals --value x --rules one", "--rules takes"),
        ("individuals --value x --limits-from 31", "only 30 points"),
        ("individuals --value x --exclude 3", "and their cause"),
        ("individuals --value x --limits-from 9 --exclude 10=why", "points 1 to 9"),
        ("individuals --value x --bounds 1 9", "Line 2: 0 in 'x' is beyond"),
        ("individuals --value x --weight 0.1", "is for --type ewma"),
        ("ewma --value x --rules 1,2", "Run rules do not hold"),
        ("p --value x", "needs --size"),
        ("p --value n --size 50", "Line 2: 100 in 'n' is more than its sample size"),
        ("p --value share --size n", "not a share"),
        ("c --value x --size n", "Use --type u"),
        ("c --value x --usl 3", "are for measurements"),
        ("c --value x --laney", "for p and u"),
    ],
)
def test_a_senseless_request_names_the_remedy(run, options, message):
    x = np.arange(30) % 3
    with pytest.raises(InputError, match=message):
        run(f"chart --type {options}", x=x, n=100 + x, share=x / 100)


@pytest.mark.parametrize("names", [["L07", "L08", "=L09"], ["2026-03-14", "2026-03-15", "2026-03-16"]])
def test_subgroups_may_be_named_by_text_or_by_date(ask, names):
    chart = ask("chart --type xbar-r --value x --subgroup lot", lot=np.repeat(names, [2, 3, 2]), x=range(7))
    assert values(chart) == [0.5, 3, 5.5]
    assert [point["label"] or point["time"][:10] for point in chart["points"]] == names
