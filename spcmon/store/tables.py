"""The store's tables. docs/store.md describes them for people who audit in SQL."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.types import TypeEngine

PREFIX = "spc_"
MAX_NAME = 255
MEASURES = ("statistic", "threshold", "p_value", "effect")


class Utc(sa.TypeDecorator[datetime]):
    """Aware datetimes, to the microsecond. SQLite and MariaDB would drop an offset without converting."""

    impl = sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), "mysql", "mariadb")
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None or dialect.name == "postgresql":
            return value
        return value.astimezone(UTC).replace(tzinfo=None)

    def result_processor(self, dialect: sa.Dialect, coltype: Any) -> Callable[[Any], Any]:
        return _as_utc


def _as_utc(value: Any) -> Any:
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (TypeError, ValueError):
        return value  # NULL, or something edited in by hand, which `audit verify` must be able to report


Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
Name = sa.String(MAX_NAME)
Word = sa.String(20)
Hash = sa.String(64)
Text = sa.Text().with_variant(mysql.MEDIUMTEXT(), "mysql", "mariadb")
Blob = sa.LargeBinary().with_variant(mysql.MEDIUMBLOB(), "mysql", "mariadb")

metadata = sa.MetaData(
    naming_convention={
        "pk": "%(table_name)s_pk",
        "uq": "%(table_name)s_%(column_0_name)s_uq",
        "ix": "%(table_name)s_%(column_0_name)s_ix",
    }
)


def _key(name: str = "id", kind: TypeEngine[Any] = Id) -> sa.Column[Any]:
    # Ids are handed out by the journal, so that they have no gaps and can be hashed before the insert.
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: TypeEngine[Any]) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


# The audit trail: rows are only ever added, and each has a link in the chain.

settings = sa.Table(
    "spc_settings",
    metadata,
    _key(),
    _required("recorded_at", Utc()),
    _required("entry", Name),
    _required("actor", Name),
    _required("settings", Text),
    sa.Index(None, "entry", "id"),
)

# Format 0001 had no rows for findings, but these columns of a snapshot, in the order of MEASURES.
# They are documented, so they are still filled. No kind is ever added.
FINDING_COLUMNS = {
    "shape": ("distance", "threshold", "shape_p_value", "shape_effect"),
    "level": ("level_statistic", "level_threshold", "level_p_value", "level_effect"),
    "spread": ("spread_statistic", "spread_threshold", "spread_p_value", "spread_effect"),
}

snapshots = sa.Table(
    "spc_snapshots",
    metadata,
    _key(),
    _required("monitor", Name),
    _required("window_start", Utc()),
    _required("window_end", Utc()),
    _required("drift", sa.Boolean()),
    sa.Column("kind", Word),
    *(sa.Column(name, sa.Double()) for names in FINDING_COLUMNS.values() for name in names),
    _required("alpha", sa.Double()),
    _required("onset_count", sa.Integer()),
    _required("sunset_count", sa.Integer()),
    _required("reading_number", sa.BigInteger()),
    _required("recorded_at", Utc()),
    _required("settings_id", sa.BigInteger()),
    _required("method_version", sa.Integer()),
    _required("seed", sa.BigInteger()),
    _required("input_hash", Hash),
    sa.Column("reference_hash", Hash),
    _required("detail", Text),
    _required("fit", Blob),
    sa.Column("finding_digests", Text),
    sa.Column("spcmon_version", sa.String(64)),
    sa.UniqueConstraint("monitor", "window_end", "reading_number"),
    sa.Index(None, "window_end"),
)

# These have no links of their own: their snapshot holds their digests.
findings = sa.Table(
    "spc_findings",
    metadata,
    _key("snapshot_id"),
    _key("kind", Word),
    *(_required(measure, sa.Double()) for measure in MEASURES),
    sqlite_with_rowid=False,
)

events = sa.Table(
    "spc_events",
    metadata,
    _key(),
    _required("recorded_at", Utc()),
    _required("happened_at", Utc()),
    sa.Column("monitor", Name),
    sa.Column("alert_id", sa.BigInteger()),
    sa.Column("snapshot_id", sa.BigInteger()),
    _required("action", Word),
    _required("actor", Name),
    _required("note", Text),
    _required("detail", Text),
    sa.Index(None, "monitor", "id"),
    sa.Index(None, "alert_id"),
    sa.Index(None, "snapshot_id"),
)

evidence = sa.Table(
    "spc_evidence",
    metadata,
    _key(),
    _required("recorded_at", Utc()),
    _required("digest", Hash),
    _required("readings", Blob),
    sa.UniqueConstraint("digest"),
)

chain = sa.Table(
    "spc_chain",
    metadata,
    _key("seq"),
    _required("record", Word),
    _required("record_id", sa.BigInteger()),
    _required("digest", Hash),
    _required("link", Hash),
)

CHAINED = {"settings": settings, "snapshot": snapshots, "event": events, "evidence": evidence}

# One row: the end of the chain. Every writer locks it first.
head = sa.Table(
    "spc_head",
    metadata,
    _key(),
    _required("store_id", Word),
    _required("seq", sa.BigInteger()),
    _required("link", Hash),
    _required("last_ids", Text),
)

# The present, which changes.

alerts = sa.Table(
    "spc_alerts",
    metadata,
    _key(),
    _required("monitor", Name),
    _required("kind", Word),
    _required("state", Word),
    _required("opened_at", Utc()),
    sa.Column("closed_at", Utc()),
    _required("recorded_at", Utc()),
    sa.Column("snapshot_id", sa.BigInteger()),
    _required("explanation", Text),
    sa.Index(None, "monitor", "closed_at"),
    sa.Index(None, "closed_at"),
)

monitors = sa.Table(
    "spc_monitors",
    metadata,
    _key("name", Name),
    _required("entry", Name),
    _required("status", Word),
    _required("revision", sa.BigInteger()),
    sa.Column("shelved_until", Utc()),
    sa.Column("stale_us", sa.BigInteger()),  # lets a monitor show as stale when no daemon is there to say so
    _required("state", Text),
    sa.Index(None, "entry"),
)

history = sa.Table(
    "spc_history",
    metadata,
    _key("monitor", Name),
    _key("reading_number", sa.BigInteger()),
    _required("end_us", sa.BigInteger()),
    _required("readings", Blob),
)

outbox = sa.Table(
    "spc_outbox",
    metadata,
    _key("event_id"),
    _key("destination", Name),
    _required("status", Word),
    _required("attempts", sa.Integer()),
    _required("due_at", Utc()),
    sa.Column("sent_at", Utc()),
    sa.Column("error", Text),
    sa.Column("reached", Text),  # short hashes of the recipients that have it, while others do not
    sa.Index(None, "status", "destination", "due_at"),
)

# Daemons that share the store. Their times are the database's own, in microseconds since 1970.

daemons = sa.Table("spc_daemons", metadata, _key("id", Hash), _required("expires_us", sa.BigInteger()))

leases = sa.Table(
    "spc_leases",
    metadata,
    _key("shard", sa.Integer()),
    _required("owner", Hash),
    _required("expires_us", sa.BigInteger()),
)

# Readings brought in from files.

series = sa.Table(
    "spc_series",
    metadata,
    _key(),
    _required("name", Name),
    _required("unit", Name),
    sa.Column("zone", Name),  # the plant's, which a cycle follows
    sa.UniqueConstraint("name"),
)

# In a series that has rows here, each reading's value is the code of a label.
labels = sa.Table(
    "spc_labels",
    metadata,
    _key("series_id"),
    _key("code", sa.BigInteger()),
    _required("label", Text),
)

readings = sa.Table(
    "spc_readings",
    metadata,
    _key("series_id"),
    _key("time_us", sa.BigInteger()),
    _key("repeat", sa.Integer()),
    _required("value", sa.Double()),
    sqlite_with_rowid=False,
)
