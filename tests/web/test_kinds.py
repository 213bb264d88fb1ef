"""A kind of finding needs only to be registered, and is still shown by a version that does not know it."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.web import made_up, plant
from tests.web.plant import figures, traces


@pytest.fixture(scope="module")
def seen(built, tmp_path_factory):
    """By a process that knows the kind, and then by this one, which does not."""
    folder = shutil.copytree(built, tmp_path_factory.mktemp("kinds") / "plant")
    command = [sys.executable, "-m", made_up.__name__, folder]
    known = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
    with plant.served(folder) as site:
        return {"known": known, "unknown": made_up.look(site)}


@pytest.mark.parametrize(
    ("version", "label", "effect", "headline"),
    [("known", "Mains hum", "12.5 dB", "Hum on the signal"), ("unknown", "Ripple", "12.5", "Hum")],
)
def test_a_made_up_kind_travels_from_its_snapshot_to_every_view(seen, version, label, effect, headline):
    view = seen[version]
    finding = {"drift": True, "statistic": 7, "threshold": 4, "p_value": 0.001, "effect": 12.5}
    assert (view["answer"]["findings"], view["answer"]["distance"]) == ({"ripple": finding}, None)
    assert view["verified"].startswith("Intact")
    assert re.search(r"ripple +yes +7 +4 ", view["command"])
    assert 'spcmon_open_alerts{kind="hum"} 2.0' in view["metrics"]
    for page in ("snapshot", "monitor", "audit", "alert"):
        assert f'<th scope="row">{label}</th>' in view[page]
        assert f">{effect}</td>" in view[page]
    assert f"{label.lower()} drift" in view["snapshot"]
    assert traces(figures(view["monitor"])["ratios"], label)[0]["y"] == [1.75]
    assert f"<h1>{headline} on " in view["alert"]
    assert traces(figures(view["unchecked"])["evidence"], headline)[0]["y"] == [5, 6, 0]


def test_a_registered_kind_is_sent_and_filtered_as_drift(seen):
    view = seen["known"]
    assert view["message"] == "spcmon: line/calm: hum on the signal"
    assert [alert["monitor"] for alert in view["filtered"]] == ["line/calm", "split"]
    assert 'class="notice lead drift"' in view["alert"]


def test_a_monitor_without_a_shape_finding_has_its_alerts_marked_on_the_other_chart(site):
    with site.store.write() as connection:
        connection.exec_driver_sql("UPDATE spc_snapshots SET distance = NULL, threshold = NULL")
    charts = figures(site.page("/monitor", name="split"))
    assert not charts.keys() & {"distance", "heat-map"}
    assert traces(charts["ratios"], "Drift alert")
