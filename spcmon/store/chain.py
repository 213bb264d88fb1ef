"""How records are hashed and linked. Stores in the field depend on every byte of this: never change it."""

import json
from collections.abc import Mapping
from datetime import datetime
from hashlib import sha256
from typing import Any

from spcmon import times

GENESIS = "0" * 64
_JSON = json.JSONEncoder(sort_keys=True, separators=(",", ":"))


def plain(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row as JSON can hold it. NULL columns are left out, so a later migration may add one."""
    return {name: _plain(value) for name, value in row.items() if value is not None}


def digest(record: Mapping[str, Any]) -> str:
    """Of a row made `plain`."""
    return sha256(_JSON.encode(record).encode()).hexdigest()


def finding_digest(row: Mapping[str, Any]) -> str:
    """Of a row of spc_findings made `plain`. Every snapshot holds several, so they are cut to 128 bits."""
    return digest(row)[:32]


def link(previous: str, seq: int, record: str, record_id: int, record_digest: str) -> str:
    return sha256(f"{previous} {seq} {record} {record_id} {record_digest}".encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value + 0.0  # not every database keeps the sign of zero
    if isinstance(value, datetime):
        return times.iso(value)
    if isinstance(value, bytes | memoryview):
        return value.hex()
    return value
