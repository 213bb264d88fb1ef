"""The review's table of capability: a page of monitors, or as many of them as the source gives in time."""

import shlex
import threading
from contextlib import closing
from dataclasses import dataclass

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.services.capabilities import Studied, capabilities
from spcmon.store import monitors, reviewing, tables
from spcmon.web.period_chart import has_capability
from spcmon.web.review.period import Span
from spcmon.web.site import Site
from spcmon.web.time_limit import TimeLimit

PAGE_SIZE = 100
SECONDS = 5
USUAL_LEAST = 1.33  # the index that customers commonly ask for: 4 sigma to the nearer limit


@dataclass(frozen=True)
class Table:
    """`rows` follow the `skipped` ones, among the monitors that have a spec and match the search."""

    rows: list[Studied]
    skipped: int
    matching: int
    without_spec: int
    is_cut_short: bool  # by the time limit

    @property
    def reached(self) -> int:
        return self.skipped + len(self.rows)


def time_limit() -> TimeLimit:
    """The review's own, so that it takes no turn from the monitors' pages."""
    return TimeLimit(SECONDS, at_once=2)


def table_of(site: Site, limit: TimeLimit, span: Span, search: str | None, skip: int) -> Table:
    config = site.config
    entries = {entry.name: entry for entry in config.monitors if _has_a_spec(entry)}
    with site.read() as connection:
        known = reviewing.monitors_by_entry(connection)
        specified = [(name, entries[entry]) for name, entry in known if entry in entries]
        matching = [pair for pair in specified if (search or "").strip().casefold() in pair[0].casefold()]
        chosen = dict(matching[skip : skip + PAGE_SIZE])
        saved = monitors.load(connection, tables.monitors.c.name.in_(chosen))
    wanted = {name: (entry, saved[name].state) for name, entry in chosen.items()}
    done: list[Studied] = []
    begun, given_up = threading.Event(), threading.Event()

    def work() -> None:
        begun.set()
        with closing(capabilities(config, wanted, span.start, span.end)) as studies:
            for studied in studies:
                done.append(studied)
                if given_up.is_set():
                    return

    try:
        if wanted:
            limit.wait_for(work)
    except TimeoutError:
        given_up.set()
    rows = list(done)
    is_cut_short = len(rows) < len(wanted)
    if is_cut_short and not rows and begun.is_set():
        # Or the link to the rest would stop at this one for ever.
        name, (_, state) = next(iter(wanted.items()))
        rows = [Studied(name, state, reason=f"The source did not answer within {limit.seconds:g} s.")]
    return Table(rows, min(skip, len(matching)), len(matching), len(known) - len(specified), is_cut_short)


def _has_a_spec(entry: Monitor) -> bool:
    """For at least one of its modes."""
    if entry.values or (entry.lsl is None and entry.usl is None):
        return False
    modes = [mode for limit in (entry.lsl, entry.usl) if isinstance(limit, dict) for mode in limit]
    return any(has_capability(entry.rules, mode) for mode in [None, *modes])


def command(span: Span) -> str:
    period = ["--from", times.iso(span.start), "--to", times.iso(span.end)]
    return shlex.join(["spcmon", "capability", "MONITOR", *period])
