"""Settings that come from the environment, and what `audit reproduce` says when it cannot tell."""

import json

import numpy as np
import pytest

from spcmon.config import file
from tests.plant import normal

SMALL = "window = 120\nstep = 60\njumps = false\nlearn = false\n"
VARIABLE = SMALL + 'min_effect = "${EFFECT}"\nwhere = { tag = "${TAG}" }'


def outcome(plant, snapshot=1):
    result = plant.cli("audit", "reproduce", snapshot, "--format", "json")
    record = json.loads(result.out)
    assert ("Cannot reproduce" in plant.cli("audit", "reproduce", snapshot).out) == (result.code == 3)
    return result.code, record["outcome"], record["agrees"], record["reason"]


@pytest.fixture
def plant(small_plant, monkeypatch):
    monkeypatch.setenv("EFFECT", "0.5")
    monkeypatch.setenv("TAG", "a")
    small_plant.configure(VARIABLE)
    small_plant.add(normal(0, (180, 0, 1)))
    return small_plant


def test_a_change_in_the_environment_is_on_record_and_leaves_snapshots_reproducible(plant, monkeypatch):
    plant.run()
    monkeypatch.setenv("EFFECT", "2")
    plant.run()
    recorded = [row["settings"] for row in plant.json("audit", "settings")]
    assert [(each["min_effect"], each["where"]) for each in recorded] == [
        (0.5, {"tag": "a"}),
        (2, {"tag": "a"}),
    ]
    monkeypatch.setenv("TAG", "b")
    assert outcome(plant) == (0, "agrees", True, None)


def test_settings_that_hold_only_a_name_reproduce_with_it_set_and_never_disagree(plant, monkeypatch):
    with monkeypatch.context() as as_released:
        as_released.setattr(file, "_recorded", lambda _, written, *__: written | {"timezone": "UTC"})
        plant.run()
    plant.configure(SMALL)
    assert outcome(plant) == (0, "agrees", True, None)
    for name, value in (("EFFECT", "2"), ("EFFECT", "much"), ("EFFECT", None), ("TAG", "b"), ("TAG", None)):
        with monkeypatch.context() as today:
            today.setenv(name, value) if value else today.delenv(name)
            *verdict, reason = outcome(plant)
        assert (verdict, name in reason) == ([3, "cannot_reproduce", None], True), reason


def test_only_an_edited_snapshot_disagrees(plant):
    plant.run()
    plant.sql("UPDATE spc_snapshots SET distance = 2 * distance WHERE id = 1")
    assert outcome(plant) == (1, "disagrees", False, None)
    written = plant.path.read_text()
    plant.path.write_text(written.replace("sources.plant", "sources.other"))
    assert "[sources.plant], which the config no longer has" in outcome(plant)[3]
    plant.path.write_text(written)
    for statement in ("DELETE FROM readings", "DROP TABLE readings"):
        plant.sql(statement)
        assert outcome(plant)[:3] == (3, "cannot_reproduce", None)
    assert plant.cli("audit", "reproduce", 99).code == 2


@pytest.mark.parametrize(("column", "code"), [("shape_p_value", 0), ("threshold", 1)])
def test_only_a_small_p_value_gets_more_room_for_another_processors_rounding(small_plant, column, code):
    small_plant.configure(SMALL)
    small_plant.add(np.append(normal(0, (60, 0, 1)), np.tile([-1, 1], 30) + normal(1, (60, 0, 0.3))))
    small_plant.run()
    small_plant.sql(f"UPDATE spc_snapshots SET {column} = 1.004 * {column} WHERE shape_p_value < 0.05")
    assert outcome(small_plant)[0] == code
    small_plant.sql("UPDATE spc_snapshots SET shape_p_value = 1.1 * shape_p_value")
    assert outcome(small_plant)[0] == 1


def test_the_source_is_read_in_the_zone_that_it_had(plant):
    plant.sql("CREATE TABLE local AS SELECT tag, datetime(ts, 'unixepoch') AS ts, value FROM readings")
    plant.configure(SMALL, 'timezone = "Asia/Tokyo"')
    written = plant.path.read_text().replace('"readings"', '"local"')
    plant.path.write_text(written)
    plant.run()
    plant.path.write_text(written.replace("Asia/Tokyo", "UTC"))
    assert outcome(plant)[0] == 0


@pytest.mark.parametrize(
    ("name", "url", "query", "on_record"),
    [
        ("SITE", "postgresql://reader@${SITE}.example/${SITE}", "site = '${SITE}'", True),
        ("BYPASS", "sqlite:///plant.db", "valve = '${BYPASS}'", True),
        ("X", "postgresql://reader:${X}@historian/plant", "a = '${X}'", False),
        ("X", "mssql+pyodbc://historian/plant?odbc_connect=${X}", "a = '${X}'", False),
        ("X", "sqlite:///plant.db", "dblink('host=h password=${X}')", False),
        ("X", "sqlite:///plant.db", "dblink('postgresql://me:${X}@h/d')", False),
        ("LINK_KEY", "sqlite:///plant.db", "decrypt(a, '${LINK_KEY}')", False),
        ("dbPassword", "sqlite:///plant.db", "a = '${dbPassword}'", False),
    ],
)
def test_secrets_stay_off_the_record(name, url, query, on_record, monkeypatch, tmp_path):
    monkeypatch.setenv(name, "xyzzy")
    keys = {"sources": {"plant": {"url": url}}, "monitors": [{"name": "m", "query": f"SELECT {query}"}]}
    config = file.parse(keys, tmp_path)
    recorded = config.recorded(config.monitors[0])
    assert ("xyzzy" in json.dumps(recorded)) == on_record
    assert file.recorded_entry(recorded).query == config.monitors[0].query
