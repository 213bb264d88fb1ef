"""Simulated lines whose monitors know their context, or watch a unit, and ways to get all of their pages."""

import json

import numpy as np

from spcmon import times
from tests.context.line import Line
from tests.plant import minute
from tests.units.simulating import unit
from tests.web.plant import figures

WEB = '\n[web]\nlisten = "127.0.0.1:0"\n'
SCRIPT = "</script><script>alert('1')</script>\""
TAGS = [SCRIPT, "load", "power", "pressure", "speed", "temperature"]


def ran(folder, keys, columns, **more):
    quoted = {'"' + name.replace('"', '""') + '"': column for name, column in columns.items()}
    line = Line(folder, f'stale_after = "100y"\n{keys}{WEB}', **more, **quoted)
    line.run()
    return line


def reactor(folder):
    """An upset of its first tag that is over between two checks, and then one of pressure that lasts."""
    table = unit(0, 1500)
    table[910:930, 0] += 8
    table[1330:, 3] -= 4
    keys = f'values = {json.dumps(TAGS)}\nwindow = 300\nstep = 100\nunit = {{ pressure = "bar" }}\n'
    keys += f'baseline = {{ from = "{minute(0)}", to = "{minute(499)}" }}'
    ran(folder, keys, dict(zip(TAGS, table.T, strict=True)))
    return table


def numbered(folder):
    """Parts 1 to 900, as an import stores them."""
    values = np.random.default_rng(0).normal(10, 0.1, 900) + 2 * (np.arange(900) // 50 == 12)
    rows = "".join(f"{part},{value:.4f}\n" for part, value in enumerate(values, 1))
    (folder / "parts.csv").write_text(f"part,width\n{rows}")
    line = Line(folder, value=[0.0])
    line.path.write_text(
        f'[daemon]\nworkers = 1\n[[monitors]]\nname = "m"\nseries = "width"\nwindow = 200\nstart = "earliest"{WEB}'
    )
    line.json("import", folder / "parts.csv", "--time", "part")
    line.json("run", "--once")
    assert times.as_number(times.parse_moment(line.json("status")[0]["last_reading"])) == "no. 900"


def every_page(site):
    """By path. Each has been answered, and its figures are JSON that a browser takes."""
    paths = ["/", "/alerts", "/audit"]
    for row in site.get("/api/v1/monitors").json():
        query = site.client.build_request("GET", "/", params={"n": row["name"]}).url.query.decode()[2:]
        paths += [f"/monitor?name={query}", f"/audit?monitor={query}"]
    snapshots = site.get("/api/v1/snapshots").json()
    paths += [f"/snapshots/{row['id']}" for row in (snapshots[0], snapshots[-1])]
    paths += [f"/alerts/{row['id']}" for row in site.get("/api/v1/alerts").json()]
    pages = {path: site.page(path) for path in paths}
    for page in pages.values():
        json.dumps(figures(page), allow_nan=False)
    return pages
