"""What a file says about its own limits: the specs that it states, and the readings that it censors."""

from spcmon.errors import InputError
from spcmon.files import Report

Ends = tuple[float | None, float | None]


def with_stated(report: Report, series: str, given: Ends) -> tuple[Ends, list[str]]:
    """The spec limits that were given, or else the file's, and a note if any of the file's is used."""
    stated = report.specs.get(series, (None, None))
    lsl, usl = (theirs if own is None else own for own, theirs in zip(given, stated, strict=True))
    taken = [
        f"--{flag} {theirs:.12g}"
        for flag, own, theirs in zip(("lsl", "usl"), given, stated, strict=True)
        if own is None and theirs is not None
    ]
    if not taken:
        return given, []
    if lsl is not None and usl is not None and lsl >= usl:
        if given == (None, None):  # as for a characteristic without tolerances
            return given, []
        raise InputError(f"The file states {taken[0]}, which contradicts the limit given. Give both.")
    return (lsl, usl), [f"The spec is as the file states it: {' '.join(taken)}."]


def of_censored(report: Report, series: str) -> list[str]:
    if not (count := report.censored.get(series)):
        return []
    return [
        f"{count:,} of the {report.readings[series]:,} readings in the file are censored, like <0.05 or >200. "
        "The mean, the limits and any capability figure rest on the values that stand in for them."
    ]
