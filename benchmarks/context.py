"""What context buys: false alerts and catches on simulated tags, and the smallest shift caught on real ones.

python benchmarks/context.py simulated [--runs N] [--only NAME]
python benchmarks/context.py recorded DATA
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from replaying import header, row
from scipy.signal import lfilter

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.learning import adjustment
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import PREDICTOR, Readings, Rows
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import State

LENGTH, SHIFT_AT, LASTS = 20_000, 19_400, 600
DAY = 1440
MINUTES = np.arange(LENGTH)


def sluggish(rng, memory, size=LENGTH):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=size + 5000))[5000:]


def cycle(minutes):
    return {adjustment.cycle(minutes * times.MINUTE): MINUTES % minutes / minutes}


def predictors(**columns):
    return {adjustment.predictor(name): column for name, column in columns.items()}


# Each gives the mean, the sd and the columns. Errors and the shift are added in units of that sd.


def daily_swing(rng):
    return 20 + 12 * np.sin(2 * np.pi * MINUTES / DAY) + 3 * np.cos(6 * np.pi * MINUTES / DAY), 1, cycle(DAY)


def three_shifts(rng):
    shift = (MINUTES + 120) % DAY // 480
    return np.array([40, 60, 55])[shift], np.array([1, 2, 1.3])[shift], cycle(DAY)


def noisy_by_day(rng):
    return 0, 1 + 2 * np.maximum(np.sin(2 * np.pi * MINUTES / DAY), 0), cycle(DAY)


def load_and_weather(rng):
    load, air = (
        70 + 12 * sluggish(rng, 0.98),
        15 + 6 * np.sin(2 * np.pi * MINUTES / DAY) + 4 * sluggish(rng, 0.9995),
    )
    return 0.004 * load**2 + 1.5 * air, load / 70, predictors(load=load, air=air)


def collinear(rng):
    load = 70 + 12 * sluggish(rng, 0.99)
    twin, idle = 2 * load + rng.normal(0, 0.1, LENGTH), sluggish(rng, 0.9999)
    return 10 * np.sin(load / 15), 1, predictors(load=load, twin=twin, same=load, idle=idle)


def tool_wear(rng):
    ages = np.concatenate([np.arange(life) for life in rng.integers(500, 900, 50)])[:LENGTH].astype(float)
    return 8 * ages / 700 + 3 * (1 - np.exp(-ages / 40)), 1, {adjustment.wear("tool"): ages}


def uneven_counter(rng):
    hours = rng.choice([0.2, 1, 1, 5], LENGTH) / 60
    return 1200, np.sqrt(1200 / hours), {adjustment.SIZE: hours}


PROCESSES = (daily_swing, three_shifts, noisy_by_day, load_and_weather, collinear, tool_wear, uneven_counter)
ERRORS = {
    "independent": lambda rng: rng.normal(size=LENGTH),
    "sluggish": lambda rng: sluggish(rng, 0.8),
    "skewed": lambda rng: (rng.gamma(3, size=LENGTH) - 3) / np.sqrt(3),
}


def openings(readings, start, **rules):
    """The readings at which alerts open, for a monitor that starts at `start`."""
    state = State.starting_at(int(readings.times[start])) if start else State()
    rules = Rules(**rules)
    records = advance(Job("m", rules, state, Rows(readings[start:]), {}, readings[:start])).records
    opened = [r for r in records if isinstance(r, Change) and r.action == "opened"]
    if failed := [change.note for change in opened if change.kind == "failing"]:
        raise SystemExit(failed[0])
    return [(readings.before(change.at), change) for change in opened]


def simulated(runs, only, verbose):
    header(
        "process",
        "errors",
        "false alerts, cold start",
        "of those, after 5 days",
        "shift of 1.5 sd caught",
        "readings until then",
    )
    for process in (p for p in PROCESSES if only in (None, p.__name__)):
        for name, errors in ERRORS.items():
            false, delays = [], []
            for seed in range(runs):
                rng = np.random.default_rng(seed)
                mean, sd, columns = process(rng)
                values = mean + sd * errors(rng) + 1.5 * np.median(sd) * (MINUTES >= SHIFT_AT)
                found = openings(Readings(MINUTES * times.MINUTE, values, columns), 0)
                false += [at for at, _ in found if at < SHIFT_AT]
                delays += [at - SHIFT_AT for at, _ in found if at >= SHIFT_AT][:1]
                print(
                    *(f"{seed} {at} {c.note}\n" for at, c in found if verbose and at < SHIFT_AT),
                    end="",
                    sep="",
                )
            late, delay = sum(at > 5 * DAY for at in false), f"{np.median(delays):.0f}" if delays else ""
            row(process.__name__.replace("_", " "), name, len(false), late, f"{len(delays)} of {runs}", delay)


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def smallest_shift(values, columns, starts):
    """The median, over the starts and both directions, of the least shift that opens an alert within 600 readings."""
    moments, found, false = np.arange(values.size) * times.HOUR, [], 0
    for at in starts:

        def alerts(shift, at=at):
            shifted = Readings(moments, values + shift * (np.arange(values.size) >= at), columns)[
                : at + LASTS
            ]
            return {
                where for where, _ in openings(shifted, at - 600, false_alarm_every=100_000) if where >= at
            }

        usual = alerts(0)
        false += len(usual)
        for sign in (-1, 1):
            low, high = values.std() / 64, values.std() * 8
            for _ in range(6):
                middle = np.sqrt(low * high)
                low, high = (low, middle) if alerts(sign * middle) - usual else (middle, high)
            found.append(high)
    return np.median(found), false


def recorded(data):
    turbine, plant = table(data / "gas_turbine/gt_2013.csv"), table(data / "ccpp/Folds5x2_pp.csv")
    *conditions, output = plant
    tags = [
        ("power plant, output (MW)", plant, output, conditions),
        ("turbine, output (MW)", turbine, "TEY", ["TIT", "AT", "AP", "AH"]),
        ("turbine, compressor pressure", turbine, "CDP", ["TEY", "AT", "AP", "AH"]),
        ("turbine, NOx (mg/m³)", turbine, "NOX", ["AT", "TIT", "AP", "AH"]),
    ]
    header("tag", "its sd", "no predictor", "the best one", "four", "alerts without a shift")
    for title, columns, name, others in tags:
        choices = [
            {},
            {PREDICTOR: columns[others[0]]},
            predictors(**{other: columns[other] for other in others}),
        ]
        shifts, false = zip(
            *(smallest_shift(columns[name], c, range(3500, 6501, 600)) for c in choices), strict=True
        )
        row(
            title,
            f"{columns[name].std():.2g}",
            *(f"{shift:.2g}" for shift in shifts),
            ", ".join(map(str, false)),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["simulated", "recorded"])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--only")
    parser.add_argument("--verbose", action="store_true", help="print each false alert")
    given = parser.parse_args()
    simulated(given.runs, given.only, given.verbose) if given.part == "simulated" else recorded(given.data)
