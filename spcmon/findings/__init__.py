"""The kinds of finding. Monitors, the store, the API, messages and pages loop over them."""

from spcmon.findings.kind import Kind

__all__ = ["DRIFT_KINDS", "KINDS", "Kind"]

KINDS = {
    kind.name: kind
    for kind in (
        Kind("shape", "Shape", "shape", "Change of shape", "kernel distance {:.3f}"),
        Kind("level", "Level", "level", "Change of level", "{:+z.2f} sd"),
        Kind("spread", "Spread", "spread", "Change of spread", "sd \N{MULTIPLICATION SIGN} {:.2f}"),
        Kind("jump", "Jump", "jump", "Jump", "{:+z.2f} sd"),
    )
}
# The kinds of alert that are about the process, and not about the monitor's health.
DRIFT_KINDS = tuple(dict.fromkeys(kind.alert for kind in KINDS.values()))
