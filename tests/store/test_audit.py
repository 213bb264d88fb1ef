import hashlib
import json
import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import pytest

from tests.plant import Plant, minute, normal, spcmon

SMALL = "window = 120\nstep = 40\njumps = false"


def fill(plant):
    """Quiet, then an alert that is acknowledged and recovers, then quiet again."""
    plant.configure(SMALL)
    plant.run(normal(0, (400, 0, 1), (200, 3, 1)))
    plant.json("ack", 1, "--note", "seen")
    plant.run(normal(1, (600, 0, 1)))
    assert [state for _, state in plant.stories()] == ["recovered"]
    return plant


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    fill(Plant(f"sqlite:///{folder / 'plant.db'}", folder))
    return folder / "plant.db"


@pytest.fixture
def small_trail(filled, tmp_path):
    """On SQLite, as a copy."""
    plant = Plant(f"sqlite:///{shutil.copy(filled, tmp_path)}", tmp_path)
    plant.configure(SMALL)
    plant.counts = {"a": 1200}
    return plant


@pytest.fixture
def trail(request, backend):
    return (
        request.getfixturevalue("small_trail")
        if backend == "sqlite"
        else fill(request.getfixturevalue("plant"))
    )


def verdict(plant, *options):
    result = plant.cli("audit", "verify", *options)
    return result.code, result.out


def forged(table, new_id, **changes):
    """A copy of record 1 under another id."""
    sets = "".join(f", {column} = {value}" for column, value in changes.items())
    return (
        f"CREATE TABLE forged AS SELECT * FROM {table} WHERE id = 1; UPDATE forged SET id = {new_id}{sets};"
        f"INSERT INTO {table} SELECT * FROM forged"
    )


LINK = "FROM spc_chain WHERE record = 'snapshot' AND record_id"
TAMPERING = {
    "UPDATE spc_snapshots SET distance = distance+1e-9 WHERE id IN (5, 9)": "snapshot 5 (spc_snapshots) was edited",
    "UPDATE spc_snapshots SET drift = NOT drift WHERE id = 3": "snapshot 3 (spc_snapshots) was edited",
    "UPDATE spc_snapshots SET window_start = window_end WHERE id = 2": "snapshot 2 (spc_snapshots) was edited",
    "DELETE FROM spc_snapshots WHERE id = 4": "snapshot 4 (spc_snapshots) was removed",
    "DELETE FROM spc_snapshots WHERE id = 28": "snapshot 28 (spc_snapshots) was removed",
    f"DELETE FROM spc_snapshots WHERE id = 4; DELETE {LINK} = 4": "snapshot 4 (spc_snapshots) was removed",
    f"DELETE FROM spc_snapshots WHERE id = 28; DELETE {LINK} = 28": "was removed, with all that followed",
    forged("spc_snapshots", 999, reading_number=1): "snapshot 999 (spc_snapshots) was inserted",
    forged("spc_snapshots", -1, reading_number=1): "snapshot -1 (spc_snapshots) was inserted",
    forged("spc_events", 77): "event 77 (spc_events) was inserted",
    forged("spc_alerts", 2): "alert 2 (spc_alerts) was inserted",
    "UPDATE spc_events SET note = 'Seen' WHERE action = 'acknowledged'": "event 9 (spc_events) was edited",
    "UPDATE spc_settings SET actor = 'nobody'": "settings 1 (spc_settings) was edited",
    "DELETE FROM spc_evidence WHERE id = 2": "evidence 2 (spc_evidence) was removed",
    "UPDATE spc_alerts SET kind = 'stale'": "alert 1 (spc_alerts) was edited",
    "UPDATE spc_findings SET effect = effect + 1e-9 WHERE snapshot_id > 6 AND kind = 'level'": (
        "finding 'level' of snapshot 7 (spc_findings) was edited"
    ),
    "DELETE FROM spc_findings WHERE snapshot_id = 28 AND kind = 'spread'": (
        "finding 'spread' of snapshot 28 (spc_findings) was removed"
    ),
    "DELETE FROM spc_findings": "finding 'level' of snapshot 1 (spc_findings) was removed",
    **{
        f"INSERT INTO spc_findings VALUES ({owner}, 'odd', 1, 2, 0.5, 0)": (
            f"finding 'odd' of snapshot {owner} (spc_findings) was inserted"
        )
        for owner in (-1, 3, 999)
    },
    "DELETE FROM spc_findings WHERE snapshot_id = 2; UPDATE spc_snapshots SET finding_digests = NULL WHERE id = 2": (
        "snapshot 2 (spc_snapshots) was edited"
    ),
    "DELETE FROM spc_alerts": "alert 1 (spc_alerts) was removed",
}


def test_verify_names_the_first_record_that_was_edited_removed_or_inserted(trail):
    names = ["spc_snapshots", "spc_events", "spc_settings", "spc_evidence", "spc_alerts", "spc_chain"]
    names.append("spc_findings")
    for name in names:
        trail.sql(f"CREATE TABLE true_{name} AS SELECT * FROM {name}")
    for statements, expected in TAMPERING.items():
        for statement in statements.split(";"):
            trail.sql(statement)
        code, words = verdict(trail)
        assert (code, expected in words) == (1, True), (statements, words)
        trail.sql("DROP TABLE IF EXISTS forged")
        for name in (name for name in names if name in statements):
            trail.sql(f"DELETE FROM {name}")
            trail.sql(f"INSERT INTO {name} SELECT * FROM true_{name}")
    assert verdict(trail)[0] == 0


@pytest.mark.parametrize("column", ["window_end", "distance", "fit", "detail", "seed"])
def test_rubbish_in_a_sqlite_column_is_reported_as_an_edit(small_trail, column):
    small_trail.sql(f"UPDATE spc_snapshots SET {column} = 'rubbish' WHERE id = 2")
    assert verdict(small_trail) == (1, "The audit trail is broken: snapshot 2 (spc_snapshots) was edited.\n")


@pytest.mark.parametrize("backend", ["sqlite"])
def test_only_a_head_kept_elsewhere_shows_a_trail_cut_short_with_care(trail):
    kept = trail.json("audit", "head")["head"]
    assert verdict(trail, "--head", kept)[0] == 0
    trail.sql("DELETE FROM spc_snapshots WHERE id = 28")
    trail.sql("DELETE FROM spc_findings WHERE snapshot_id = 28")
    trail.sql(f"DELETE {LINK} = 28")
    [(seq, link)] = trail.sql("SELECT seq, link FROM spc_chain ORDER BY seq DESC LIMIT 1")
    trail.sql(f"UPDATE spc_head SET seq = {seq}, link = '{link}'")
    trail.sql("UPDATE spc_head SET last_ids = replace(last_ids, '28', '27')")
    assert verdict(trail)[0] == 0
    assert verdict(trail, "--head", kept)[0] == 1
    trail.run(normal(2, (200, 0, 1)))
    assert "differs from the head that you kept" in verdict(trail, "--head", kept)[1]


def test_a_missing_store_does_not_verify(plant):
    assert "nothing to verify" in plant.cli("audit", "verify").err


def test_every_snapshot_reproduces_and_those_of_alerts_outlive_the_source(trail):
    ids = [snapshot["id"] for snapshot in trail.json("snapshots")]
    assert all(trail.json("audit", "reproduce", i)["agrees"] for i in ids[::3])
    trail.sql("DELETE FROM readings")
    cited = {event["snapshot_id"] for event in trail.json("audit", "events")} - {None}
    assert cited
    assert {trail.json("audit", "reproduce", i)["readings_from"] for i in cited} == {"store"}
    purged = trail.cli("audit", "reproduce", 1)
    assert (purged.code, "The source has changed" in purged.out) == (3, True)


def test_reproduce_tells_an_edited_source_from_an_edited_snapshot(small_trail):
    plant = small_trail
    plant.configure("window = 200")
    assert plant.cli("audit", "reproduce", 1).code == 0
    plant.sql("UPDATE spc_snapshots SET distance = 2 * distance WHERE id = 1")
    assert "does not agree. distance: stored" in plant.cli("audit", "reproduce", 1).out
    plant.sql("UPDATE spc_findings SET effect = 9 WHERE snapshot_id = 3 AND kind = 'level'")
    assert "does not agree. level effect: stored 9" in plant.cli("audit", "reproduce", 3).out
    plant.sql("UPDATE readings SET value = value + 1e-9")
    assert "as many readings, but not the same" in plant.cli("audit", "reproduce", 2).out


def test_pruning_is_recorded_spares_alerts_and_leaves_the_chain_whole(trail):
    [alert], before = trail.json("alerts"), trail.json("snapshots")
    spared = [
        s
        for s in before
        if alert["opened_at"] <= s["window_end"] <= alert["closed_at"] or s["window_end"] >= minute(1100)
    ]
    options = ("audit", "prune", "--before", minute(1100), "--note", "policy")
    assert trail.json(*options, "--dry-run")["snapshots"] == len(before) - len(spared) > 0
    assert trail.json("snapshots") == before
    trail.json(*options)
    assert trail.json("snapshots") == spared
    event = trail.json("audit", "events")[-1]
    assert (event["action"], event["note"], event["detail"]["count"]) == (
        "pruned",
        "policy",
        len(before) - len(spared),
    )
    assert verdict(trail)[0] == 0
    assert {owner for (owner,) in trail.sql("SELECT snapshot_id FROM spc_findings")} == {
        s["id"] for s in spared
    }
    trail.sql("INSERT INTO spc_findings VALUES (1, 'level', 1, 2, 0.5, 0)")
    assert json.loads(verdict(trail, "--format", "json")[1]) == {
        "intact": False,
        "record": "finding",
        "id": 1,
        "kind": "level",
        "problem": "inserted",
    }
    trail.sql("DELETE FROM spc_findings WHERE snapshot_id = 1")
    assert f"Snapshot 1 was pruned on {event['recorded_at'][:10]}" in trail.cli("audit", "reproduce", 1).err
    trail.sql("DELETE FROM spc_snapshots WHERE id = 28")
    assert "There is no snapshot 28" in trail.cli("snapshot", 28).err
    assert "snapshot 28 (spc_snapshots) was removed" in verdict(trail)[1]


def test_retention_is_off_until_asked_for(small_trail):
    count = len(small_trail.json("snapshots"))
    small_trail.configure(SMALL, store='keep_snapshots = "30d"')
    small_trail.run()
    assert count == 28 > len(small_trail.json("snapshots")) > 0
    assert verdict(small_trail)[0] == 0


def test_a_bundle_holds_its_period_and_verifies_by_the_documented_recipe(trail, tmp_path):
    path, period = tmp_path / "audit.zip", ("--from", minute(300), "--to", minute(500))
    trail.json("audit", "export", path, "--monitor", "line/a", *period)
    assert (
        spcmon("audit", "verify", "--bundle", path, "--head", trail.json("audit", "head")["head"]).code == 0
    )
    with zipfile.ZipFile(path) as archive:
        lines = [json.loads(line) for line in archive.read("records.jsonl").splitlines()]
    previous = "0" * 64
    for line in lines:
        if "data" in line:
            text = json.dumps(line["data"], sort_keys=True, separators=(",", ":"))
            assert hashlib.sha256(text.encode()).hexdigest() == line["digest"]
            texts = {
                f["kind"]: json.dumps(f, sort_keys=True, separators=(",", ":"))
                for f in line.get("findings", [])
            }
            digests = {kind: hashlib.sha256(text.encode()).hexdigest()[:32] for kind, text in texts.items()}
            assert digests == json.loads(line["data"].get("finding_digests", "{}"))
            assert bool(digests) == (line["record"] == "snapshot")
        words = f"{previous} {line['seq']} {line['record']} {line['record_id']} {line['digest']}"
        previous = hashlib.sha256(words.encode()).hexdigest()
        assert previous == line["link"]
    held = {(line["record"], line["record_id"]) for line in lines if "data" in line}
    assert held >= {("snapshot", s["id"]) for s in trail.json("snapshots", *period)}
    assert held >= {("settings", 1), ("event", 1), ("event", 2), ("event", 3), ("evidence", 1)}
    assert ("snapshot", 1) not in held
    assert trail.cli("audit", "export", path).code == 2


@pytest.mark.parametrize(
    ("member", "edit", "expected"),
    [
        ("records.jsonl", lambda data: data.replace(b"seen", b"fine"), "event 9 (spc_events) was edited"),
        ("records.jsonl", lambda data: data[: data.rindex(b"\n", 0, -1) + 1], "was removed"),
        ("records.jsonl", lambda data: data[:-9], "not an intact bundle"),
        (
            "records.jsonl",
            lambda data: data.replace(b'"effect": ', b'"effect": 1, "was": '),
            "(spc_findings) was edited",
        ),
        (
            "records.jsonl",
            lambda data: data.replace(b'"findings": ', b'"other": '),
            "(spc_findings) was removed",
        ),
        ("findings.csv", lambda data: data.replace(b"level", b"shape"), "findings.csv was edited"),
        ("events.csv", lambda data: data.replace(b"seen", b"fine"), "events.csv was edited"),
    ],
)
def test_an_edited_bundle_fails(small_trail, tmp_path, member, edit, expected):
    small_trail.json("audit", "export", tmp_path / "true.zip")
    with (
        zipfile.ZipFile(tmp_path / "true.zip") as true,
        zipfile.ZipFile(tmp_path / "false.zip", "w") as false,
    ):
        for name in true.namelist():
            false.writestr(name, edit(true.read(name)) if name == member else true.read(name))
    result = spcmon("audit", "verify", "--bundle", tmp_path / "false.zip")
    assert (result.code, expected in result.out + result.err) == (1, True), result


def test_a_quiet_snapshot_takes_at_most_2_kb_on_disk(small_plant):
    def size():
        return small_plant.sql("PRAGMA page_count")[0][0] * small_plant.sql("PRAGMA page_size")[0][0]

    small_plant.configure("step = 2")
    small_plant.add(normal(3, (1000, 0, 1)))
    small_plant.json("db", "upgrade")
    before = size()
    checks = small_plant.run()["checks"]
    assert (size() - before) / checks <= 2000


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_write_protected_backup_verifies_and_a_live_store_says_what_it_needs(small_trail):
    small_trail.json("audit", "verify")
    with tempfile.TemporaryDirectory() as name:
        folder, user = Path(name), os.geteuid()
        small_trail.sql(f"VACUUM INTO '{folder / 'backup.db'}'")
        shutil.copy(small_trail.engine.url.database, folder / "live.db")
        for store in ("backup", "live"):
            (folder / f"{store}.toml").write_text(f'[store]\nurl = "sqlite:///{store}.db"')
        for path in (*folder.iterdir(), folder):
            path.chmod(0o555)
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            backup, live = (
                spcmon("audit", "verify", "--config", folder / f"{store}.toml")
                for store in ("backup", "live")
            )
        finally:
            os.seteuid(user)
    assert (backup.code, backup.err) == (0, "")
    assert (live.code, "Run this as the store's owner" in live.err) == (1, True)
