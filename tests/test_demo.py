"""Each of the demo's simulated processes does what the demo says of it."""

import json
import tempfile

from spcmon.cli.demo_plant import ABOUT
from tests.plant import spcmon


def test_the_demo_finds_each_fault_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    told = spcmon("demo", "--once").out
    [config] = tmp_path.glob("*/config.toml")

    def ask(*words):
        return json.loads(spcmon(*words, "--config", config, "--format", "json").out)

    alerts = [alert for alert in ask("alerts") if alert["monitor"].startswith("simulated")]
    assert {(alert["monitor"], alert["kind"], alert["state"]) for alert in alerts} == {
        ("simulated-splitting-line", "shape", "open"),
        ("simulated-cooling-unit", "joint", "open"),
        ("simulated-shaft-diameter", "rule", "open"),
        ("simulated-shaft-diameter", "level", "open"),
    }
    assert "cooling_water is" in told
    assert all(f"Alert {alert['id']} " in told for alert in alerts)
    assert all(about.startswith(name.partition("-")[0].title()) for name, about in ABOUT.items())

    states = {monitor["monitor"]: monitor["state"] for monitor in ask("status")}
    assert {name.partition("/")[0] for name in states} == set(ABOUT)
    assert (states["simulated-canning-line/small"], states["simulated-canning-line/large"]) == ("ok", "idle")

    suggested = [line.partition("#")[0].split()[1:] for line in told.splitlines() if "--config" in line]
    answers = [spcmon(*words) for words in suggested]
    assert [answer.code for answer in answers] == [0, 0, 0]
    assert "Cpk" in answers[-1].out
