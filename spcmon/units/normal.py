"""What was learned of a unit, and its stored form."""

import io
import json
import struct
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon.errors import SpcmonError
from spcmon.estimation.density import Density
from spcmon.stats import Array
from spcmon.units.measures import Measure
from spcmon.units.relations import Mask, Relations
from spcmon.units.shapes import Shapes
from spcmon.units.silences import Silences

# The first byte, apart from those of readings and of a tag's normal; then the length of the JSON that follows.
_FORMAT, _HEADER = 129, struct.Struct("<BI")
_PARTS = {kind.__name__: kind for kind in (Relations, Measure, Shapes, Silences)}


@dataclass(frozen=True, eq=False)
class UnitNormal:
    """Stored for good, so fields only ever gain defaults. The last five are about the tags that `vary` alone."""

    tags: list[str]
    readings: int
    start: int
    end: int
    centre: Array  # NaN for a tag that had no value
    sd: Array  # 0 for one that had only one
    silences: Silences
    restless: float  # from 0 to 1: how far the history falls short of having shown all that the unit does
    relations: Relations
    measures: dict[str, Measure]
    shapes: Shapes
    densities: list[str]  # of the errors: packed, in hex

    @property
    def vary(self) -> Mask:
        return self.sd > 0

    @cached_property
    def places(self) -> NDArray[np.intp]:
        """Where each tag that varies stands among all."""
        return np.flatnonzero(self.vary)

    def standard(self, values: Array) -> Array:
        return np.asarray((values[:, self.vary] - self.centre[self.vary]) / self.sd[self.vary])

    def density(self, column: int) -> Density:
        return Density.unpack(bytes.fromhex(self.densities[column]))

    def pack(self) -> bytes:
        return self._packed

    def digest(self) -> str:
        return self._digest

    @staticmethod
    def is_packed(data: bytes) -> bool:
        return data[0] == _FORMAT

    @staticmethod
    def unpack(data: bytes) -> "UnitNormal":
        form, length = _HEADER.unpack_from(data)
        if form != _FORMAT:
            raise SpcmonError(
                f"store: it holds a unit's normal in the unknown format {form}. Upgrade spcmon."
            )
        stream = io.BytesIO(data[_HEADER.size + length :])
        return UnitNormal(**_restored(json.loads(data[_HEADER.size : _HEADER.size + length]), stream))

    @cached_property
    def _packed(self) -> bytes:
        """JSON for the structure, and after it the arrays' little-endian bytes in the order in which it names them."""
        arrays: list[bytes] = []
        text = json.dumps(_plain(_fields(self), arrays), separators=(",", ":")).encode()
        return b"".join([_HEADER.pack(_FORMAT, len(text)), text, *arrays])

    @cached_property
    def _digest(self) -> str:
        return sha256(self._packed).hexdigest()


def _fields(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in fields(part)}


def _plain(value: Any, arrays: list[bytes]) -> Any:
    if isinstance(value, np.ndarray):
        # Covariances are most of it, and were rounded so that half of each, in four bytes, loses nothing.
        is_half = (
            value.ndim == 2 and np.array_equal(value, value.T) and np.array_equal(value, value.astype("<f4"))
        )
        form = "|b1" if value.dtype == bool else "<f4" if is_half else "<f8"
        arrays.append((value[np.triu_indices(len(value))] if is_half else value).astype(form).tobytes())
        return {"array": form, "shape": value.shape}
    if is_dataclass(value):
        return {"part": type(value).__name__, "of": _plain(_fields(value), arrays)}
    return {key: _plain(item, arrays) for key, item in value.items()} if isinstance(value, dict) else value


def _restored(value: Any, stream: io.BytesIO) -> Any:
    if not isinstance(value, dict):
        return value
    if "part" in value:
        return _PARTS[value["part"]](**_restored(value["of"], stream))
    if "array" not in value:
        return {key: _restored(item, stream) for key, item in value.items()}
    form, shape = np.dtype(value["array"]), value["shape"]
    if form != "<f4":
        return np.frombuffer(stream.read(form.itemsize * int(np.prod(shape))), form).reshape(shape).copy()
    upper, whole = np.triu_indices(shape[0]), np.zeros(shape)
    whole[upper] = whole[upper[::-1]] = np.frombuffer(stream.read(4 * upper[0].size), form)
    return whole
