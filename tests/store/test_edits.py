"""Any edit that changes the answer to any audit question fails verification, and pruning covers up none."""

import json
import random
import shutil
import zipfile
from contextlib import suppress

import pytest
import sqlalchemy as sa

from spcmon import times
from spcmon.errors import SpcmonError
from spcmon.store import bundle, history, pruning, tables, verify
from spcmon.store.actions import Signature
from spcmon.store.connection import open_store
from spcmon.store.journal import writing
from spcmon.store.stored import any_text
from spcmon.store.walk import Broken, Head
from tests.plant import START, Plant, minute, normal, spcmon

MONITOR = "window = 120\nstep = 60\njumps = false\nlearn = false"
OTHER = '\n[[monitors]]\nname = "other"\ntable = "readings"\nwhere = { tag = "b" }\nwindow = 120'
PRUNE = ("audit", "prune", "--before", minute(5000), "--note", "policy")


def fill(plant):
    """An alert that recovers, a quiet tag, a tag with an event but no snapshot, and a second entry."""
    plant.configure(MONITOR + OTHER)
    plant.add(normal(1, (180, 0, 1)), tag="b")
    plant.add(normal(2, (5, 0, 1)), tag="new")
    plant.run(normal(0, (240, 0, 1), (180, 3, 1), (420, 0, 1)))
    plant.json("ack", 1, "--note", "seen")
    plant.json("shelve", "line/new", "--for", "1h", "--note", "being fitted")
    plant.json("audit", "prune", "--before", minute(120), "--note", "policy")
    assert plant.stories() == [("level", "recovered")]
    return plant


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    fill(Plant(f"sqlite:///{folder / 'plant.db'}", folder)).sql(f"VACUUM INTO '{folder / 'copy.db'}'")
    return folder / "copy.db"


@pytest.fixture
def trail(filled, tmp_path):
    plant = Plant(f"sqlite:///{shutil.copy(filled, tmp_path)}", tmp_path)
    plant.configure(MONITOR + OTHER)
    return plant


def answers(connection):
    """To the questions of docs/audit.md, as the commands, pages and exports put them."""
    middle, found = START + 350 * times.MINUTE, []
    for monitor in (None, "line", "line/a", "line/new", "other"):
        found += [
            monitor and history.is_known(connection, monitor),
            *history.snapshots(connection, monitor=monitor, start=START, end=middle),
            *history.snapshots(connection, monitor=monitor, at=middle),
            *history.snapshots(connection, monitor=monitor, drift=True),
            *history.alerts(connection, monitor=monitor, at=middle),
            *history.events(connection, monitor=monitor, start=START),
            *history.settings(connection, monitor=monitor),
        ]
    for snapshot in list(history.snapshots(connection)):
        row = history.snapshot_row(connection, snapshot["id"])
        found.append(row | {"fit": row["fit"].pack()})
    for kind, conditions in bundle._wanted(connection, "line", START, middle).items():
        table = tables.CHAINED[kind]
        found += connection.execute(sa.select(table).where(*conditions).order_by(table.c.id))
    return [*found, *history.alerts(connection), verify.head_of(connection)]


def edits(connection, dice):
    """For every column of every table, on a row drawn by lot: other values, and other forms of the same one."""
    forms = ["NULL", "0", "{0} + 1", "{0} * 2", "'line'", "'other'", "upper({0})", "replace({0}, '-', '')"]
    if connection.dialect.name == "sqlite":
        forms += ["{0} || ' '", "{0} || 'Z'", "{0} + 0.5", "replace({0}, ' ', 'T')", "substr({0}, 1, 19)"]
        forms += ["lower(hex({0}))", "CAST({0} AS BLOB)", "CAST({0} AS TEXT)"]
    quote = connection.dialect.identifier_preparer.quote
    for table in tables.metadata.tables.values():
        keys = connection.execute(sa.select(*table.primary_key).order_by(*table.primary_key)).all()
        rows = [
            sa.and_(*(c == value for c, value in zip(table.primary_key, key, strict=True))) for key in keys
        ]
        yield from (table.delete().where(row) for row in dice.sample(rows, min(len(rows), 6)))
        for column in table.c if rows else ():
            values = [sa.literal_column(form.format(quote(column.name))) for form in forms]
            values += connection.scalars(sa.select(column).distinct().order_by(column).limit(2))
            # Most of the time goes on the answers, which are needed only where nothing is vouched for.
            vouched = table not in (tables.history, tables.monitors) or column.name in ("name", "entry")
            for value in dice.sample(values, len(values) // 2 if vouched else 2):
                yield table.update().where(dice.choice(rows)).values({column: value})


def contents(connection, table):
    with any_text(connection):
        return connection.execute(sa.text(f"SELECT * FROM {table.name}")).all()


def test_any_edit_that_changes_an_answer_fails_verification(plant, backend):
    store = open_store(fill(plant).config.store)
    with store, store.write(bounded=False) as connection:
        head, true, caught = verify.verify(connection).head, answers(connection), 0
        every = list(edits(connection, dice := random.Random(0)))
        for edit in every if backend == "sqlite" else dice.sample(every, 40):
            with connection.begin_nested() as attempt:
                before = contents(connection, edit.table)
                with suppress(sa.exc.DBAPIError), connection.begin_nested():
                    connection.execute(edit)
                if contents(connection, edit.table) != before:
                    try:
                        verify.verify(connection, head)
                    except Broken:
                        caught += 1
                    else:
                        assert answers(connection) == true, f"{edit} {edit.compile().params}"
                attempt.rollback()
        assert caught > (300 if backend == "sqlite" else 10)


DRIFTED = "WHERE drift AND id NOT IN (SELECT snapshot_id FROM spc_events WHERE snapshot_id IS NOT NULL)"
DISGUISE = "UPDATE spc_snapshots SET window_end = replace(window_end, '-', '')"
HIDING = {
    DISGUISE: "(spc_snapshots) was edited",
    "UPDATE spc_snapshots SET drift = 2 WHERE drift": "(spc_snapshots) was edited",
    "UPDATE spc_snapshots SET fit = lower(hex(fit))": "(spc_snapshots) was edited",
    "UPDATE spc_alerts SET opened_at = replace(opened_at, ' ', 'T')": "alert 1 (spc_alerts) was edited",
    "UPDATE spc_head SET last_ids = json_set(last_ids, '$.snapshot', 99)": "(spc_head) was edited",
    "UPDATE spc_head SET last_ids = json_remove(last_ids, '$.alert')": "(spc_head) was edited",
    "INSERT INTO spc_head SELECT 2, store_id, seq, link, last_ids FROM spc_head": "given a second row",
    "DELETE FROM spc_monitors WHERE name = 'line/a'": "monitor 'line/a' (spc_monitors) was removed",
    "DELETE FROM spc_monitors WHERE name = 'line/new'": "monitor 'line/new' (spc_monitors) was removed",
    "UPDATE spc_monitors SET entry = name": "(spc_monitors) was edited",
    "ALTER TABLE spc_events RENAME TO old; CREATE TABLE spc_events AS SELECT * FROM old;"
    "INSERT INTO spc_events SELECT * FROM old WHERE id = 1": "(spc_events) was inserted",
    "DROP INDEX spc_snapshots_window_end_ix; CREATE INDEX some ON spc_snapshots (window_end) WHERE NOT drift;"
    "PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = replace(sql, 'WHERE NOT drift', '')": "REINDEX",
}


def apply(plant, statements):
    with plant.engine.connect() as connection:
        connection.connection.executescript(statements)


@pytest.mark.parametrize(("statements", "expected"), HIDING.items(), ids=range(len(HIDING)))
def test_what_hashes_alike_or_has_no_link_is_verified_too(trail, statements, expected):
    apply(trail, statements)
    result = trail.cli("audit", "verify")
    assert (result.code, expected in result.out) == (1, True), result


def test_a_monitor_may_pass_to_an_entry_of_its_own(trail):
    trail.configure(MONITOR + '\nwhere = { tag = "b" }')
    written = trail.path.read_text().replace('"line"', '"line/a"').replace('each = "tag"', "")
    trail.path.write_text(written)
    trail.run()
    assert trail.sql("SELECT entry FROM spc_monitors WHERE name = 'line/a'") == [("line/a",)]
    assert trail.json("audit", "verify")["intact"]


def test_an_export_says_that_an_edit_may_have_kept_records_out_of_it(trail, tmp_path):
    trail.sql(f"{DISGUISE} WHERE drift")
    made = trail.cli("audit", "export", tmp_path / "a.zip", "--monitor", "other")
    checked = spcmon("audit", "verify", "--bundle", tmp_path / "a.zip")
    assert (made.code, checked.code) == (1, 1)
    assert "may lack records" in made.err
    assert "may lack records" in checked.out
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert json.loads(archive.read("manifest.json"))["counts"]["settings"] == 1


COVER_UPS = {
    "made quiet and old": f"UPDATE spc_snapshots SET drift = 0, window_end = '2001' || substr(window_end, 5) {DRIFTED}",
    "event unlinked": "UPDATE spc_events SET snapshot_id = NULL",
    "event removed": "DELETE FROM spc_events WHERE action = 'recovered'",
    "event and link removed": "DELETE FROM spc_events WHERE id = 1; DELETE FROM spc_chain WHERE record = 'event'",
    "alert removed": "DELETE FROM spc_alerts",
    "alert cut short": "UPDATE spc_alerts SET closed_at = opened_at",
    "finding edited": "UPDATE spc_findings SET statistic = 0",
    "digest edited": "UPDATE spc_chain SET digest = link WHERE record = 'snapshot'",
    "snapshot without a link": "UPDATE spc_snapshots SET id = id + 100 WHERE monitor = 'line/b'",
}


@pytest.mark.parametrize("statements", COVER_UPS.values(), ids=COVER_UPS)
def test_pruning_refuses_to_act_on_records_that_were_edited(trail, statements):
    apply(trail, statements)
    before = trail.sql("SELECT id FROM spc_snapshots")
    trail.configure(MONITOR + OTHER, store='keep_snapshots = "30d"')
    for command in (PRUNE, (*PRUNE, "--dry-run"), ("run", "--once")):
        result = trail.cli(*command)
        assert (result.code, "nothing was pruned" in result.err) == (1, True), result
    assert trail.sql("SELECT id FROM spc_snapshots") == before


def test_pruning_works_across_pages_and_stops_when_told(trail, monkeypatch):
    monkeypatch.setattr(verify, "_PAGE", 3)
    monkeypatch.setattr(pruning, "_AT_ONCE", 2)
    count, by = trail.json(*PRUNE, "--dry-run")["snapshots"], Signature("me", "policy")
    [(last,)] = trail.sql("SELECT max(id) FROM spc_snapshots")
    with open_store(trail.config.store) as store:
        assert pruning.prune(store, times.now(), by, keep_going=lambda: False) == 0
        trail.sql(f"UPDATE spc_snapshots SET seed = -seed WHERE id = {last}")
        with pytest.raises(SpcmonError, match=f"snapshot {last} .* was edited"):
            pruning.prune(store, times.now(), by)
        trail.sql(f"UPDATE spc_snapshots SET seed = -seed WHERE id = {last}")
        assert pruning.prune(store, times.now(), by) == count > 4
    assert trail.json("audit", "verify")["intact"]


def test_no_event_excuses_the_loss_of_a_snapshot_that_opened_an_alert(trail):
    head, cited = trail.json("audit", "head")["head"], trail.json("alerts")[0]["snapshot_id"]
    apply(
        trail,
        f"DELETE FROM spc_snapshots WHERE id = {cited}; DELETE FROM spc_findings WHERE snapshot_id = {cited}",
    )
    with open_store(trail.config.store) as store:
        with writing(store) as journal:
            journal.event("pruned", "me", "policy", detail={"snapshots": [[cited, cited]]})
        with store.read() as connection, pytest.raises(Broken, match="pruned, though an event cites it"):
            verify.verify(connection, Head.parse(head))
