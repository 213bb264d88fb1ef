"""Findings as rows, the readings that monitors remember, whom a notification has reached, and labels.

No record is touched, so every digest stays valid. Earlier snapshots keep their findings in their columns.
"""

import re

import sqlalchemy as sa
from alembic import context, op

revision = "0002"
down_revision = "0001"

# A snapshot need no longer have these three findings.
OPTIONAL = (
    *("distance", "threshold", "shape_p_value", "shape_effect"),
    *("level_statistic", "level_threshold", "level_p_value", "level_effect"),
    *("spread_statistic", "spread_threshold", "spread_p_value", "spread_effect"),
)


def upgrade() -> None:
    """Each step looks whether it is still needed, since MariaDB commits them one by one."""
    first = context.script.get_revision("0001").module  # for its types, and its way of making a table
    first.create(
        "spc_findings",
        {"snapshot_id": first.ID, "kind": first.WORD},
        dict.fromkeys(("statistic", "threshold", "p_value", "effect"), first.REAL),
        sqlite_with_rowid=False,
    )
    first.create(
        "spc_history",
        {"monitor": first.NAME, "reading_number": first.BIG},
        {"end_us": first.BIG, "readings": first.BLOB},
    )
    present = {column["name"]: column for column in sa.inspect(op.get_bind()).get_columns("spc_snapshots")}
    if required := [name for name in OPTIONAL if not present[name]["nullable"]]:
        allow_null(required)
    for name, kind in (("finding_digests", first.TEXT), ("spcmon_version", sa.String(64))):
        if name not in present:
            op.add_column("spc_snapshots", sa.Column(name, kind))
    if all(column["name"] != "reached" for column in sa.inspect(op.get_bind()).get_columns("spc_outbox")):
        op.add_column("spc_outbox", sa.Column("reached", first.TEXT))
    if all(column["name"] != "zone" for column in sa.inspect(op.get_bind()).get_columns("spc_series")):
        op.add_column("spc_series", sa.Column("zone", first.NAME))
    first.create("spc_labels", {"series_id": first.ID, "code": first.BIG}, {"label": first.TEXT})


def allow_null(columns: list[str]) -> None:
    connection = op.get_bind()
    if connection.dialect.name == "sqlite":
        rebuild(connection, columns)
        return
    change = "ALTER {} DROP NOT NULL" if connection.dialect.name == "postgresql" else "MODIFY {} DOUBLE NULL"
    # In one statement, because MariaDB rewrites the table for each.
    op.execute(f"ALTER TABLE spc_snapshots {', '.join(map(change.format, columns))}")


def rebuild(connection: sa.Connection, columns: list[str]) -> None:
    """SQLite cannot alter a column. Alembic's copy would lose people's own triggers and trip over their views."""
    run = connection.exec_driver_sql
    definitions = "SELECT sql FROM sqlite_master WHERE tbl_name = 'spc_snapshots' AND sql IS NOT NULL"
    table, *attached = run(f"{definitions} ORDER BY type != 'table'").scalars().all()
    table = re.sub(rf"\b({'|'.join(columns)}) DOUBLE NOT NULL", r"\1 DOUBLE", table)
    run(table.replace("spc_snapshots", "spc_new_snapshots", 1))
    run("INSERT INTO spc_new_snapshots SELECT * FROM spc_snapshots")
    run("DROP TABLE spc_snapshots")
    run("PRAGMA legacy_alter_table = ON")  # or else a view of the table just dropped stops the renaming
    run("ALTER TABLE spc_new_snapshots RENAME TO spc_snapshots")
    run("PRAGMA legacy_alter_table = OFF")
    for definition in attached:
        run(definition)
