"""A small simulated plant with a monitor in every state, and ways to look at its pages."""

import json
import re
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np

from spcmon import times
from spcmon.config.file import load
from spcmon.config.schema import Config
from spcmon.daemon.once import run_once
from spcmon.store.connection import Store
from spcmon.web.passwords import hash_password
from spcmon.web.server import serving
from tests.faults.processes import PATIENCE

START = times.parse_moment("2025-03-01")
COUNT = 1200
MARKUP = '<a href="/x">ö</a><img src=x onerror=alert(1)>'
AWKWARD = f"line/../{MARKUP}</script>?a=1&b#'%41"
PASSWORD = "pass: wörd"
AS_A_BROWSER = {"Accept": "text/html"}

CONFIG = """
[web]
listen = "127.0.0.1:0"

[sources.plant]
url = "sqlite:///plant.db"

[defaults]
table = "readings"
time = "ts"
value = "weight"
unit = "g"
window = 400
step = 50
every = "5s"
start = "earliest"
stale_after = "100y"

[[monitors]]
name = "split"
where = { tag = "split" }
lsl = 494
usl = 506

[[monitors]]
name = "line"
each = "tag"
where = { hall = "A" }

[[monitors]]
name = "loaded"
where = { tag = "loaded" }
predictor = "load"
unit = '<a href="/x">°C</a> %{x}'

[[monitors]]
name = "silent"
where = { tag = "calm" }
stale_after = "1h"
"""
USERS = "".join(
    f'[[web.users]]\nname = "{role}"\nrole = "{role}"\npassword_hash = "{hash_password(PASSWORD, (16384, 8, 1))}"\n'
    for role in ("operator", "viewer")
)


def build(folder):
    random, n = np.random.default_rng(1), np.arange(COUNT)
    load_now = 60 + 25 * np.sin(n / 9)

    def noise():
        return random.standard_normal(COUNT)

    two_clusters = 0.97 * random.choice([-1, 1], COUNT) + 0.24 * noise()
    errors = {
        ("B", "split"): np.where(n < 800, noise(), two_clusters),
        ("B", "loaded"): noise() + load_now**2 / 400,
        ("A", "calm"): noise(),
        ("A", "jumpy"): noise() + 12 * ((n >= 470) & (n < 520)),
        ("A", "young"): noise()[:8],
        ("A", "stuck"): np.where(n < 1000, noise(), 0),
        ("A", AWKWARD.removeprefix("line/")): noise() + 1.5 * (n >= 900),
    }
    with closing(sqlite3.connect(folder / "plant.db")) as database, database:
        database.execute("CREATE TABLE readings (hall, tag TEXT, ts TEXT, weight REAL, load REAL)")
        for (hall, tag), error in errors.items():
            rows = [
                (hall, tag, times.iso(START + i * times.MINUTE), round(500 + 1.5 * e, 3), load_now[i])
                for i, e in enumerate(error.tolist())
            ]
            database.executemany("INSERT INTO readings VALUES (?, ?, ?, ?, ?)", rows)
    (folder / "config.toml").write_text(CONFIG, "utf-8")
    assert not run_once(load(folder / "config.toml")).errors


@dataclass
class Served:
    folder: Path
    config: Config
    store: Store
    link: str = ""
    client: httpx.Client = None

    def reconfigure(self, text):
        (self.folder / "config.toml").write_text(text, "utf-8")
        self.config = load(self.folder / "config.toml")

    def get(self, path, **params):
        return self.client.get(path, params=params or None)

    def page(self, path, status=200, **params):
        response = self.client.get(path, params=params or None, headers=AS_A_BROWSER)
        assert response.status_code == status, response.text
        return response.text

    def sign_in(self, name, password=PASSWORD, **more):
        return self.client.post("/sign-in", data={"name": name, "password": password, **more})

    def alert_on(self, monitor):
        return self.get("/api/v1/alerts", monitor=monitor).json()[0]

    def events_of(self, alert):
        return self.get(f"/api/v1/alerts/{alert['id']}").json()["events"]

    def change_source(self, statement):
        with closing(sqlite3.connect(self.folder / "plant.db")) as database, database:
            database.execute(statement)


@contextmanager
def served(folder, vitals=None, *, guest=False):
    config = load(folder / "config.toml")
    with Store(config.store) as store:
        site = Served(folder, config, store)
        with serving(lambda: site.config, store, vitals, guest=guest) as site.link:
            address = site.link.partition("/sign-in")[0]
            with httpx.Client(
                base_url=address, trust_env=False, verify=False, timeout=PATIENCE
            ) as site.client:
                yield site


def figures(page):
    return {
        name: json.loads(text) for name, text in re.findall(r'data-chart="([\w-]+)">(.*?)</script>', page)
    }


def traces(figure, name):
    return [trace for trace in figure["data"] if trace.get("name") == name]
