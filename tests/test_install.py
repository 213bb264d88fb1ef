"""The product as a newcomer gets it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import spcmon

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_public_names():
    assert dir(spcmon) == ["History", "__version__", "compare", "estimate_density", "estimate_error_density"]
    assert all(callable(getattr(spcmon, name)) for name in spcmon.__all__)


def test_help_loads_nothing_heavy():
    loaded = set(run(sys.executable, "-c", "import sys, spcmon.cli; print(*sys.modules)").split())
    assert not loaded & {"numpy", "scipy", "sqlalchemy", "pydantic", "fastapi", "river", "apprise"}


@pytest.mark.skipif(
    not os.environ.get("SPCMON_TEST_INSTALL"), reason="set SPCMON_TEST_INSTALL=1 to build with pip"
)
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_works_installed_outside_the_checkout(origin, tmp_path):
    pip, target, home = (sys.executable, "-m", "pip", "--quiet"), tmp_path / "installed", tmp_path / "home"
    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    run(*pip, "install", "--no-deps", "--target", target, package)
    home.mkdir()
    elsewhere = {"cwd": home, "env": os.environ | {"PYTHONPATH": str(target), "TMPDIR": str(tmp_path)}}
    assert str(target) in run(sys.executable, "-c", "import spcmon; print(spcmon.__file__)", **elsewhere)
    found = json.loads(
        run(sys.executable, target / "bin/spcmon", "demo", "--once", "--format", "json", **elsewhere)
    )
    assert [alert["kind"] for alert in found["alerts"] if "splitting" in alert["monitor"]] == ["shape"]
    assert not list(home.iterdir())
    run(sys.executable, target / "bin/spcmon", "init", **elsewhere)
    assert (home / "config.toml").read_bytes() == (ROOT / "config.toml").read_bytes()
