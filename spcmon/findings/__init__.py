"""The kinds of finding. Monitors, the store, the API, messages and pages loop over them."""

from spcmon.findings import classical, compared, joint, jump, usual
from spcmon.findings.kind import Kind

__all__ = ["DRIFT_KINDS", "KINDS", "Kind"]

# Where several findings of one aspect drift, the first of them explains the alert.
KINDS = {
    kind.name: kind
    for kind in (
        compared.SHAPE,
        compared.LEVEL,
        compared.SPREAD,
        jump.JUMP,
        usual.SHAPE,
        usual.LEVEL,
        usual.SPREAD,
        joint.SIZE,
        joint.SHIFT,
        joint.STEP,
        joint.NOISE,
        classical.RULE,
        classical.SPEC,
    )
}
# The kinds of alert that are about the process, and not about the monitor's health.
DRIFT_KINDS = tuple(dict.fromkeys(kind.alert for kind in KINDS.values()))
