"""False alarms, power and time beside scipy's KS test and river's drift detectors, on the same windows.

spcmon and the KS test compare the halves at alpha 1%. river's detectors have no alpha: they run with
their defaults over the window, standardised by its first half, and any signal counts.

python benchmarks/peers.py DATA [--runs N] [--seed N]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from processes import IN_CONTROL, autoregressive, gamma, normal, student, two_clusters, uniform
from river import drift
from scipy.stats import ks_2samp
from threadpoolctl import threadpool_limits

import spcmon

ALPHA = 0.01
WINDOW = 600
# KSWIN makes a KS test at every reading, so it sees only this many windows of each case.
KSWIN_RUNS = 10


def streaming(make_detector):
    def alarms(values, seed):
        onset, detector = values[: values.size // 2], make_detector(seed)
        for value in ((values - onset.mean()) / onset.std()).tolist():
            detector.update(value)
            if detector.drift_detected:
                return True
        return False

    return alarms


METHODS = {
    "spcmon": lambda values, seed: spcmon.compare(values, alpha=ALPHA, seed=seed).drift,
    "KS": lambda values, seed: ks_2samp(*np.array_split(values, 2), method="asymp").pvalue < ALPHA,
    "ADWIN": streaming(lambda seed: drift.ADWIN()),
    "PageHinkley": streaming(lambda seed: drift.PageHinkley()),
    "KSWIN": streaming(lambda seed: drift.KSWIN(seed=seed)),
}


def turning(process):
    """Normal readings whose last half-window comes from `process`."""
    return lambda rng, n: np.append(normal(rng, n - WINDOW // 2), process(rng, WINDOW // 2))


def splitting_gradually(rng, n):
    return np.where(rng.random(n) < np.linspace(0, 1, n), two_clusters(rng, n), normal(rng, n))


DRIFTING = {
    "to two clusters": turning(two_clusters),
    "gradually to two clusters": splitting_gradually,
    "to skewed (gamma 4)": turning(gamma(4)),
    "to heavy tails (t4)": turning(student(4)),
    "to uniform": turning(uniform),
    "AR(1) 0.8, shocks to skewed": autoregressive(0.8, turning(gamma(1))),
    "level up 0.3 sd": turning(lambda rng, n: normal(rng, n) + 0.3),
    "level up 0.5 sd": turning(lambda rng, n: normal(rng, n) + 0.5),
    "level up 2 sd in the last 30": lambda rng, n: normal(rng, n) + 2 * (np.arange(n) >= n - 30),
    "spread times 1.5": turning(lambda rng, n: 1.5 * normal(rng, n)),
}


def fault_free_plant(data):
    """Every column of the two fault-free Tennessee Eastman runs, in windows of 320."""
    test, training = np.loadtxt(data / "tep" / "d00_te.dat").T, np.loadtxt(data / "tep" / "d00.dat")
    return [*test.reshape(-1, 320), *training[:, :320]]


def milliseconds(alarms, windows):
    start = time.process_time()
    for values in windows:
        alarms(values, 0)
    return 1e3 * (time.process_time() - start) / len(windows)


def table(title, cases):
    print(f"\n| {title} | {' | '.join(METHODS)} |\n|---|" + "--:|" * len(METHODS))
    for name, windows in cases:
        shares = []
        for method, alarms in METHODS.items():
            chosen = windows[:: max(len(windows) // KSWIN_RUNS, 1)] if method == "KSWIN" else windows
            shares.append(np.mean([alarms(values, seed) for seed, values in enumerate(chosen)]))
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public data, which holds tep/")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    plant = ("Tennessee Eastman, no fault", fault_free_plant(options.data))

    def simulated(processes):
        for name, process in processes.items():
            yield name, [process(rng, WINDOW) for _ in range(options.runs)]

    table("false alarms", [*simulated(IN_CONTROL), plant])
    table("power", simulated(DRIFTING))
    calm = [normal(rng, WINDOW) for _ in range(20)]
    print("\nms a window:", ", ".join(f"{name} {milliseconds(f, calm):.1f}" for name, f in METHODS.items()))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
