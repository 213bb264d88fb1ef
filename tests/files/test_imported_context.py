"""Imported series that say what the plant was doing."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spcmon import times
from spcmon.config.file import load
from spcmon.daemon.feeds import Feeds
from tests.plant import spcmon

START = datetime(2026, 3, 20, tzinfo=UTC)
ROWS = np.arange(3000)


class Site:
    def __init__(self, folder, url=None):
        self.file, self.config, self.url = folder / "f.csv", folder / "config.toml", url or "sqlite:///s.db"
        self.configure()

    def configure(self, keys=""):
        monitor = f'[[monitors]]\nname = "m"\nwindow = 200\nstart = "earliest"\n{keys}\n' if keys else ""
        self.config.write_text(f"[store]\nurl = {json.dumps(self.url)}\n{monitor}")

    def cli(self, *words):
        return spcmon(*words, "--config", self.config)

    def load(self, *options, first=0, zone=UTC, **columns):
        lines = [",".join(["time", *columns])]
        for n, row in enumerate(zip(*columns.values(), strict=True), first):
            local = (START + timedelta(minutes=10 * n)).astimezone(zone)
            lines.append(",".join([f"{local:%Y-%m-%d %H:%M}", *map(str, row)]))
        self.file.write_text("\n".join(lines) + "\n")
        return self.cli("import", self.file, *options)

    def alerts(self, keys):
        self.configure(keys)
        result = self.cli("replay", "--format", "json")
        assert result.code == 0, result
        found = json.loads(result.out)
        return found["alerts"] if isinstance(found, dict) else found


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=ROWS.size)


def cases():
    product, runs, load = ROWS // 150 % 2, ROWS % 200 >= 40, 20 * np.sin(ROWS / 17)
    weather = 10 * np.sin(ROWS / 29)
    return {
        'mode = "c"': (lambda e: 100 * product + e, {"c": np.array(["can", "pint"])[product]}),
        'running = { column = "c", is = "run" }\nsettle = "50m"': (
            lambda e: np.where(runs, 50 + e - 20 * (ROWS % 200 < 45), 0),
            {"c": np.where(runs, "RUN", "OFF")},
        ),
        'wear = "c"': (
            lambda e: ROWS % 90 / 3 + e,
            {"c": [f"T{n // 90}" * (n % 90 == 0) for n in ROWS.tolist()]},
        ),
        'predictor = ["a", "b"]': (lambda e: load + weather + e, {"a": load, "b": weather}),
        'signal = "counter"': (lambda e: np.cumsum(50 + e) % 20_000, {}),
        'signal = "angle"': (lambda e: e % 360, {}),
    }


@pytest.mark.parametrize("keys", cases())
def test_replay_finds_the_one_fault_among_the_doings_of_the_plant(site, keys):
    make, columns = cases()[keys]
    labels = ["--label", "c"] * ("c" in columns)
    assert site.load(*labels, y=make(noise() + 3 * (ROWS >= 2600)), **columns).code == 0
    alerts = site.alerts(f'series = "y"\n{keys}')
    assert alerts
    assert min(alert["opened_at"] for alert in alerts) >= times.iso(START + timedelta(minutes=26_000))


def test_a_cycle_follows_the_clock_of_the_zone_given_at_import(site):
    zone = ZoneInfo("Europe/Berlin")
    hours = np.array([(START + timedelta(minutes=10 * int(n))).astimezone(zone).hour for n in ROWS])
    site.load("--timezone", zone.key, zone=zone, y=30 * ((hours >= 6) & (hours < 14)) + noise())
    assert site.alerts('series = "y"\ncycle = "1d"') == []


def test_a_unit_passes_over_labels_and_goes_by_its_mode(site):
    cause, product = 5 * noise(1), ROWS // 300 % 2
    a, b = cause + noise(2), np.where(product, cause, -cause) + noise(3) + 8 * (ROWS >= 2800)
    names, crew = np.array(["can", "pint"])[product], np.array(["x", "y"])[ROWS // 48 % 2]
    site.load("--label", "product", "--label", "crew", a=a, b=b, c=cause, product=names, crew=crew)
    found = site.alerts('values = ["*"]\nmode = "product"')
    assert [(alert["monitor"], alert["kind"]) for alert in found] == [("m/pint", "joint")]


def test_later_files_bring_new_labels_to_a_feed_that_is_open(plant, tmp_path):
    (folder := tmp_path / "site").mkdir()
    site = Site(folder, plant.url)
    first = {"y": range(8), "product": ["Cola"] * 4 + ["cola"] * 4}
    assert "--label product" in site.load(**first).err
    assert "Imported 8 new readings; 8 already" in site.load("--label", "product", **first).out
    assert "Imported 0 new readings; 16 already" in site.load(**first).out
    site.configure('series = "y"\nmode = "product"')
    config = load(site.config)
    with Feeds(config) as feeds:
        feed = feeds.open(config.monitors[0])
        assert {tag.mode for tag in feed.tags()} == {"Cola", "cola"}
        site.load(first=8, y=[8, 9, 10], product=["Öl", "", "Cola"])
        rows = feed.between(feed.tags(), 0, times.now())
    found = {tag.mode: own.readings.values.tolist() for tag, own in rows.items()}
    assert found == {"Cola": [0, 1, 2, 3, 10], "cola": [4, 5, 6, 7], "Öl": [8, 9]}


def test_a_tag_of_text_that_the_config_names_is_taken_by_itself(site):
    site.configure('series = "y"\nwear = "tool"')
    site.file.write_text(
        "time,tag,value\n2026-03-01 10:00,tool,T1\n2026-03-01 10:00,y,1.5\n2026-03-01 10:01,y,2.5\n"
    )
    assert json.loads(site.cli("import", site.file, "--format", "json").out)["labels"] == ["tool"]
    assert "T1" in site.cli("import", site.file, "--dry-run", "--label", "tool").out


def test_labels_and_numbers_are_never_mixed(site):
    site.load("--label", "p", y=[1.5, 2.5], p="AB")
    assert "is C at 2026-03-20T00:10:00Z in the file, but B in" in site.load(y=[1.5, 2.5], p="AC").err
    assert "numbers in the file, but labels" in site.load(first=2, y=[1.5], p=[7]).err
    assert "labels in the file, but numbers" in site.load("--label", "y", first=2, x=[1.5], y=["A"]).err
    for keys in ('series = "p"', 'series = "y"\npredictor = "p"', 'values = ["y", "p"]'):
        site.configure(keys)
        result = site.cli("replay")
        assert (result.code, "holds labels, not numbers" in result.err) == (2, True), result
