"""The first store."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
UTC = sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), "mysql", "mariadb")
TEXT = sa.Text().with_variant(mysql.MEDIUMTEXT(), "mysql", "mariadb")
BLOB = sa.LargeBinary().with_variant(mysql.MEDIUMBLOB(), "mysql", "mariadb")
NAME, WORD, HASH = sa.String(255), sa.String(20), sa.String(64)
INT, BIG, REAL = sa.Integer(), sa.BigInteger(), sa.Double()


def upgrade() -> None:
    create(
        "spc_settings",
        {"id": ID},
        {"recorded_at": UTC, "entry": NAME, "actor": NAME, "settings": TEXT},
        indexes=[["entry", "id"]],
    )
    create(
        "spc_snapshots",
        {"id": ID},
        {"monitor": NAME, "window_start": UTC, "window_end": UTC, "distance": REAL, "threshold": REAL}
        | {"drift": sa.Boolean(), "kind?": WORD, "shape_p_value": REAL, "shape_effect": REAL}
        | {"level_statistic": REAL, "level_threshold": REAL, "level_p_value": REAL, "level_effect": REAL}
        | {"spread_statistic": REAL, "spread_threshold": REAL, "spread_p_value": REAL, "spread_effect": REAL}
        | {"alpha": REAL, "onset_count": INT, "sunset_count": INT, "reading_number": BIG, "recorded_at": UTC}
        | {"settings_id": BIG, "method_version": INT, "seed": BIG, "input_hash": HASH}
        | {"reference_hash?": HASH, "detail": TEXT, "fit": BLOB},
        unique=["monitor", "window_end", "reading_number"],
        indexes=[["window_end"]],
    )
    create(
        "spc_events",
        {"id": ID},
        {"recorded_at": UTC, "happened_at": UTC, "monitor?": NAME, "alert_id?": BIG, "snapshot_id?": BIG}
        | {"action": WORD, "actor": NAME, "note": TEXT, "detail": TEXT},
        indexes=[["monitor", "id"], ["alert_id"], ["snapshot_id"]],
    )
    create(
        "spc_evidence", {"id": ID}, {"recorded_at": UTC, "digest": HASH, "readings": BLOB}, unique=["digest"]
    )
    create("spc_chain", {"seq": ID}, {"record": WORD, "record_id": BIG, "digest": HASH, "link": HASH})
    head = create("spc_head", {"id": ID}, {"store_id": WORD, "seq": BIG, "link": HASH, "last_ids": TEXT})
    create(
        "spc_alerts",
        {"id": ID},
        {"monitor": NAME, "kind": WORD, "state": WORD, "opened_at": UTC, "closed_at?": UTC}
        | {"recorded_at": UTC, "snapshot_id?": BIG, "explanation": TEXT},
        indexes=[["monitor", "closed_at"], ["closed_at"]],
    )
    create(
        "spc_monitors",
        {"name": NAME},
        {"entry": NAME, "status": WORD, "revision": BIG, "shelved_until?": UTC, "stale_us?": BIG}
        | {"state": TEXT},
        indexes=[["entry"]],
    )
    create(
        "spc_outbox",
        {"event_id": ID, "destination": NAME},
        {"status": WORD, "attempts": INT, "due_at": UTC, "sent_at?": UTC, "error?": TEXT},
        indexes=[["status", "destination", "due_at"]],
    )
    create("spc_daemons", {"id": HASH}, {"expires_us": BIG})
    create("spc_leases", {"shard": INT}, {"owner": HASH, "expires_us": BIG})
    create("spc_series", {"id": ID}, {"name": NAME, "unit": NAME}, unique=["name"])
    create(
        "spc_readings",
        {"series_id": ID, "time_us": BIG, "repeat": INT},
        {"value": REAL},
        sqlite_with_rowid=False,
    )
    if not op.get_bind().scalar(sa.select(sa.func.count()).select_from(head)):
        first = {"id": 1, "store_id": secrets.token_hex(4), "seq": 0, "link": "0" * 64, "last_ids": "{}"}
        op.bulk_insert(head, [first])


def create(
    name: str,
    key: dict[str, Any],
    columns: dict[str, Any],
    *,
    unique: list[str] | None = None,
    indexes: list[list[str]] | None = None,
    **options: Any,
) -> sa.Table:
    """A column whose name ends in ? may be NULL.

    MariaDB commits each statement, so a migration that was killed half way must be able to run again.
    """
    connection = op.get_bind()
    dialect = connection.dialect
    if dialect.name in ("mysql", "mariadb"):
        # The default collation would take tags that differ in case, accents or padding for one.
        collation = "utf8mb4_nopad_bin" if getattr(dialect, "is_mariadb", False) else "utf8mb4_0900_bin"
        wanted = {"engine": "InnoDB", "charset": "utf8mb4", "collate": collation}
        options = {f"{dialect.name}_{option}": value for option, value in wanted.items()}
    table = sa.Table(
        name,
        sa.MetaData(),
        *(sa.Column(column, kind, nullable=False, autoincrement=False) for column, kind in key.items()),
        *(
            sa.Column(column.rstrip("?"), kind, nullable=column.endswith("?"))
            for column, kind in columns.items()
        ),
        sa.PrimaryKeyConstraint(*key, name=f"{name}_pk"),
        *([sa.UniqueConstraint(*unique, name=f"{name}_{unique[0]}_uq")] if unique else []),
        **options,
    )
    table.create(connection, checkfirst=True)
    for index in indexes or []:
        sa.Index(f"{name}_{index[0]}_ix", *(table.c[column] for column in index)).create(
            connection, checkfirst=True
        )
    return table
