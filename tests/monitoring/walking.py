"""A monitor taken through simulated readings as a daemon would take it, with no database."""

import numpy as np

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import PREDICTOR, Readings, Rows
from spcmon.monitoring.records import Change, remembered_by
from spcmon.monitoring.remembering import needs_history, needs_past
from spcmon.monitoring.state import LATEST, State


class Walk:
    """The monitor starts at reading `start`, and has those before it as its past."""

    def __init__(self, values, *, start=0, predictor=None, moments=None, **rules):
        moments = np.arange(len(values)) * times.MINUTE if moments is None else moments
        columns = {} if predictor is None else {PREDICTOR: predictor}
        self.readings, self.rules = Readings(moments, np.asarray(values, float), columns), Rules(**rules)
        self.state = State.starting_at(int(moments[start])) if start else State()
        self.kept, self.records, self.history = {}, [], self.readings[:start]

    def to(self, end=None):
        state, rules = self.state, self.rules
        rows = Rows(self.readings[:end]).between(state.anchor, LATEST)
        wanted = needs_past(state, rules) or needs_history(state, rules, rows.readings)
        kept = {digest: self.kept[digest] for digest in state.kept}
        outcome = advance(Job("m", rules, state, rows, kept, self.history if wanted else None))
        return self.take((outcome.state, outcome.records))

    def take(self, step):
        self.state, records = step
        self.records += records
        self.kept |= {item.digest(): item for r in records if isinstance(r, Change) for item in r.keep}
        replaces, added = remembered_by(records)
        if added is not None:
            self.history = added if replaces else self.history + added
        return self

    @property
    def changes(self):
        """Of its alerts, each as action, kind and minute."""
        return [
            (r.action, r.kind, r.at // times.MINUTE) for r in self.records if isinstance(r, Change) and r.kind
        ]


def walk(values, *, cuts=(), **options):
    """The records and the last state, with the readings arriving in pieces that end at `cuts`."""
    walked = Walk(values, **options)
    for end in [*cuts, None]:
        walked.to(end)
    return walked.records, walked.state


def changes(values, **options):
    return Walk(values, **options).to().changes


def plot(values, **options):
    return [f"{kind} {action}" for action, kind, _ in changes(values, **options)]


def only(records, kind):
    return [record for record in records if isinstance(record, kind)]
