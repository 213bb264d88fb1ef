"""However the rows are divided among looks, pages and restarts, the snapshots and alerts are the same."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from spcmon.services.replay import replay
from tests.sources.site import TALL, recorded_reads, tall

AUTUMN = datetime(2025, 10, 26, 1, tzinfo=UTC)
SNAPSHOTS = """SELECT monitor, reading_number, window_start, window_end, input_hash, reference_hash, distance,
    threshold, drift, detail FROM spc_snapshots ORDER BY 1, 2"""


def troubled_tag(noise):
    """Rows at an uneven pace, with ties, repeats, flaws, a stop and a change in the process."""
    moment, pace = AUTUMN - timedelta(minutes=noise.randrange(100, 400)), noise.choice([30, 60, 150])
    change, rows = noise.randrange(120, 200), []
    for i in range(noise.randrange(240, 300)):
        if noise.random() > 0.1:
            moment += timedelta(seconds=round(pace * noise.uniform(0.5, 1.5), 3))
        if moment > AUTUMN + timedelta(hours=2) and noise.random() < 0.01:
            moment += timedelta(days=3)
        value = round(noise.gauss(50, 1) + 15 * (change <= i < change + 70), 4)
        rows += [(moment, noise.choices([value, None, -9999], [30, 1, 1])[0])] * noise.choices(
            [1, 2], [30, 1]
        )[0]
    return rows


def variant(seed):
    options = [
        {},
        {"max_gap": "1d"},
        {"resample": "2m"},
        {"predictor_where": {"tag": "feed"}, "predictor_tolerance": "1w"},
        {"resample": "2m", "resample_by": "last", "max_gap": "10m"},
        {"baseline": {"from": AUTUMN - timedelta(days=1), "to": AUTUMN - timedelta(minutes=30)}},
        {"step": 70, "max_gap": "1d"},
    ]
    keys = {
        "each": "tag",
        "window": 60,
        "step": 25,
        "jumps": True,
        "false_alarm_every": "30d",
        "sentinels": [-9999],
    }
    return keys | options[seed % len(options)] | {"timezone": "Europe/Berlin" if seed % 2 else "UTC"}


CASES = [("sqlite", seed) for seed in (0, 1, 2, 4, 5, 6)] + [("postgresql", 3), ("mariadb", 9)]


@pytest.mark.parametrize(("backend", "seed"), CASES)
def test_division_makes_no_difference(site, seed, monkeypatch):
    noise, keys = random.Random(seed), variant(seed)
    rows = tall({tag: troubled_tag(noise) for tag in ("feed", "a", "A")})
    site.table(TALL + ", id {key}", index=noise.choice(["tag, ts", "ts", None]))
    live, first, overflowed = site.watch(**keys), 0, False
    with monkeypatch.context() as patch:
        patch.setattr("spcmon.sources.feed.PAGE", 50)
        patch.setattr("spcmon.daemon.gathering._MOST_READINGS", noise.choice([7, 100]))
        while first < len(rows):
            last = first + noise.choice([1, 5, 40, 150])
            # What a snapshot says was left out at its last timestamp depends on what had come by then.
            while last < len(rows) and rows[last][0] == rows[last - 1][0]:
                last += 1
            zone = ZoneInfo(keys["timezone"])
            site.write([(at.astimezone(zone).replace(tzinfo=None), *rest) for at, *rest in rows[first:last]])
            first = last
            if noise.random() < 0.2:
                live.restart()
            with recorded_reads() as reads:
                live.look() if noise.random() < 0.7 else live.poller.look()
            overflowed |= any(count == 50 for _, count in reads)
        live.look()
    whole = site.watch(**keys).once()
    assert overflowed
    assert live.stored(SNAPSHOTS) == whole.stored(SNAPSHOTS) != []
    assert live.alerts() == whole.alerts() != []
    counts = [
        {m: (s["readings"], s["left_out"], s["late"]) for m, s in w.statuses().items()} for w in (live, whole)
    ]
    assert counts[0] == counts[1]

    def stored(moment):
        return moment and f"{moment:%Y-%m-%d %H:%M:%S.%f}"

    replayed = replay(whole.config, None, None)
    found = [
        (a["monitor"], stored(a["opened_at"]), a["kind"], a["state"], stored(a["closed_at"]))
        for a in replayed.alerts
    ]
    assert (sorted(found), replayed.checks) == (whole.alerts(), len(whole.stored(SNAPSHOTS)))
