"""Capability in words, alike in a terminal, a report and a page."""

import math

from spcmon.charts.capability import Capability
from spcmon.text import measured, percent, plural

BASES = {"density": "the estimated density", "normal": "a fitted normal law", "counts": "a law of counts"}


def warnings(found: Capability) -> list[str]:
    said = []
    if not found.stable:
        said.append(
            "The process was not stable over these readings, so the indices describe the past and predict "
            "nothing. Find the causes of the signals first."
        )
    if found.wild:
        said.append(
            f"{plural(found.wild, 'reading')} far from all the rest count{'s' * (found.wild == 1)} in the "
            "indices, but not in the density. Check for a mistake in recording."
        )
    elif not found.normal:
        instead = " Go by the percentile indices." if found.percentile["ppk"] is not None else ""
        said.append(
            f"The readings are not normal, which Cp, Cpk, Pp, Ppk and their intervals assume.{instead}"
        )
    if found.values.size < 30:
        said.append(f"The indices rest on only {found.values.size} readings: go by their intervals.")
    return said + spec_on_a_bound((found.spec.lsl, found.spec.usl), (found.judged.lsl, found.judged.usl))


def spec_on_a_bound(given: tuple[float | None, ...], judged: tuple[float | None, ...]) -> list[str]:
    return [
        f"No reading can pass the {side} spec limit of {limit:.12g}, so capability is judged without it."
        for side, limit, kept in zip(("lower", "upper"), given, judged, strict=True)
        if limit is not None and kept is None
    ]


def indices(found: Capability) -> list[tuple[str, str, str, str]]:
    """The name, value, 95% interval and basis of each index that the spec defines."""
    bases = {"cp": "sigma within", "cpk": "sigma within", "cpm": "within, about the target"}
    rows = [
        (
            name.capitalize(),
            f"{index.value:.2f}",
            f"{index.low:.2f} to {index.high:.2f}",
            bases.get(name, "sigma overall"),
        )
        for name, index in found.indices.items()
        if index
    ]
    return rows + [
        (f"{name.capitalize()}, percentile", f"{value:.2f}", "", BASES[found.distribution.basis])
        for name, value in found.percentile.items()
        if value is not None
    ]


def facts(found: Capability) -> dict[str, str]:
    fine = found.sigma_within / 10
    spec = {
        "Lower spec limit": found.spec.lsl,
        "Target": found.spec.target,
        "Upper spec limit": found.spec.usl,
    }
    outside = round(found.observed_out_of_spec * found.values.size)
    said = {name: f"{limit:,.15g}" for name, limit in spec.items() if limit is not None} | {
        "Readings": f"{found.values.size:,}",
        "Mean": measured(found.mean, fine),
        "Sigma within": measured(found.sigma_within, fine),
        "Sigma overall": measured(found.sigma_overall, fine),
        "Out of spec, seen": f"{outside:,} ({percent(found.observed_out_of_spec)})" if outside else "none",
        "Expected, if normal": _ppm(found.normal_out_of_spec),
    }
    # Beyond the furthest reading a density is a guess, and a poorer one than a normal law that fits.
    is_guess = found.distribution.basis == "density" and found.expected_out_of_spec * found.values.size < 1
    if not (is_guess and found.normal):
        said["Expected, as estimated"] = _ppm(found.expected_out_of_spec)
    if (p_value := found.normality_p_value) is not None:
        said["Normality, p-value"] = "under 0.001" if p_value < 0.001 else f"{p_value:.2g}"
    return said


def _ppm(share: float) -> str:
    if share < 1e-6:
        return "under 1 ppm"
    return (
        f"{round(share * 1e6, 1 - math.floor(math.log10(share * 1e6))):,g} ppm"
        if share < 0.01
        else percent(share)
    )
