"""Processor time and memory of one check on simulated readings, as the window grows.

python benchmarks/scaling.py
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from processes import autoregressive, normal, two_clusters
from scipy.stats import ks_2samp
from threadpoolctl import threadpool_limits

import spcmon
from spcmon.detection.compare import MAX_WINDOW

ALPHA = 1e-4
WINDOWS = (80, 600, 2_000, 20_000, MAX_WINDOW)
check = partial(spcmon.compare, alpha=ALPHA)


def seconds(call, windows):
    call(windows[0])
    start = time.process_time()
    for window in windows:
        call(window)
    return (time.process_time() - start) / len(windows)


def ks_test(values):
    return ks_2samp(*np.split(values, 2), method="asymp")


def on_the_threshold(rng, n):
    """The dearest kind of window: sluggish, and so close to drifting that every replicate is drawn."""
    values = autoregressive(0.8)(rng, n)
    values[n // 2 :] += np.sqrt(20 / n) * values[n // 2 :] ** 2
    return values, min(check(values).findings["shape"].p_value / 0.75, 0.5)


def peak_megabytes(rng, n):
    """Of the hungriest kind of check: with a predictor, a trend, memory and the fit."""
    load = rng.random(n)
    values = np.sin(20 * load) * 30 + autoregressive(0.8)(rng, n)
    tracemalloc.start()
    check(values, predictor=load, trend="allow").fit.pack()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    rng = np.random.default_rng(0)
    print("| window | quiet, ms | in KS tests | with its fit | AR(1) 0.8 | drifting | dearest | peak MB |")
    print("|" + "--:|" * 8)
    for n in WINDOWS:
        runs = range(min(max(200_000 // n, 2), 200))
        calm = [normal(rng, n) for _ in runs]
        quiet, ks = seconds(check, calm), seconds(ks_test, calm)
        stored = seconds(lambda values: check(values).fit.pack(), calm)
        sluggish = seconds(check, [autoregressive(0.8)(rng, n) for _ in runs])
        drifting = seconds(check, [np.append(normal(rng, n // 2), two_clusters(rng, n // 2)) for _ in runs])
        close = [on_the_threshold(rng, n) for _ in runs[: len(runs) // 20 + 1]]
        dearest = max(seconds(partial(check, alpha=alpha), [values]) for values, alpha in close)
        print(
            f"| {n:,} | {quiet * 1e3:.1f} | {quiet / ks:.1f} | {stored / ks:.1f} | {sluggish / quiet:.1f} x "
            f"| {drifting / quiet:.1f} x | {dearest / quiet:.0f} x | {peak_megabytes(rng, n):.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
