"""Statistical process control that notices when the errors of a process change shape.

The names in ``__all__`` are the public Python API. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spcmon.detection.compare import compare
    from spcmon.estimation.density import estimate_density
    from spcmon.estimation.error_density import estimate_error_density
    from spcmon.history import History

__version__ = "0.1.0"
__all__ = ["History", "compare", "estimate_density", "estimate_error_density"]

# Imported on first use, so that `spcmon --help` does not wait for numpy.
_HOMES = {
    "History": "spcmon.history",
    "compare": "spcmon.detection.compare",
    "estimate_density": "spcmon.estimation.density",
    "estimate_error_density": "spcmon.estimation.error_density",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spcmon' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
