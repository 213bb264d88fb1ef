"""A unit's findings: its residuals are larger, shifted, stepped or noisier. `spcmon.units` works them out."""

from spcmon.findings.kind import Kind

JOINT = "joint"  # the one alert that they all open


def _kind(name: str, label: str) -> Kind:
    return Kind(
        f"joint_{name}", label, JOINT, "Tags out of pattern", "{:.0%} of the limit", JOINT, first_method=2
    )


SIZE = _kind("size", "All tags")
SHIFT = _kind("shift", "Shift of a tag")
STEP = _kind("step", "Step of a tag")
NOISE = _kind("noise", "Noise of a tag")
