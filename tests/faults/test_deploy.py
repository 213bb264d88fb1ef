"""The files in deploy/, as far as they can be tried without systemd or a container engine."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from spcmon.config.file import load
from spcmon.daemon.cluster import check_settings
from spcmon.web.passwords import DUMMY_HASH
from tests.faults.processes import fetch, free_port, needs_faults, tool

pytestmark = needs_faults

TOP = Path(__file__).parents[2]
DEPLOY = TOP / "deploy"


def run(*command, cwd=DEPLOY):
    done = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_systemd_finds_the_unit_sound_and_hardened(tmp_path):
    unit = tmp_path / "spcmon.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/spcmon/bin/spcmon", sys.executable))
    # A key that it does not know is only remarked on.
    assert unit.name not in run(tool("systemd-analyze"), "verify", unit)
    run(tool("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)


def test_the_prometheus_rules_pass_their_tests():
    run(tool("promtool"), "check", "rules", "prometheus-rules.yaml")
    run(tool("promtool"), "test", "rules", "prometheus-rules-test.yaml")


def test_the_rules_name_only_metrics_and_labels_that_a_daemon_serves(site):
    port = free_port()
    site.configure(f'[web]\nlisten = "127.0.0.1:{port}"')
    site.start().says("The dashboard is at")
    served = fetch(port, "/metrics")
    named = re.findall(
        r'(spcmon_\w+)(?:\{(\w+)=~?"(.*?)"\})?', (DEPLOY / "prometheus-rules.yaml").read_text()
    )
    wanted = [
        f'\n{metric}{{{label}="{value}"}} ' if label else f"\n{metric} "
        for metric, label, values in named
        for value in values.split("|")
    ]
    assert len(set(wanted)) > 10
    assert [series for series in wanted if series not in served] == []


def test_the_files_that_the_dockerfile_copies_make_a_whole_wheel(tmp_path):
    copies = re.findall(r"(?m)^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text())
    names = " ".join(copies).split()
    assert set(names) == set(re.findall(r"(?m)^!(.+)", (TOP / ".dockerignore").read_text()))
    for name in names:
        (shutil.copytree if (TOP / name).is_dir() else shutil.copy)(TOP / name, tmp_path / name)
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {"spcmon/store/migrations/env.py", "spcmon/daemon/workers.py"} <= set(wheel.namelist())


def test_the_compose_file_is_valid_and_dask_is_a_profile(tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy")
    (copy / ".env").write_text("STORE_PASSWORD=example\n")
    assert run(tool("docker-compose"), "config", "--profiles", cwd=copy).split() == ["dask"]
    whole = run(tool("docker-compose"), "--profile", "dask", "config", cwd=copy)
    assert "tls://dask-scheduler:8786" in whole


def test_the_manual_reloads_a_container_without_ending_its_restarts():
    """Any signal from `docker kill` marks it as stopped by hand: https://github.com/moby/moby/issues/41302."""
    manual = (TOP / "docs/operations.md").read_text()
    assert not re.search(r"docker( compose)? kill", manual)
    assert "docker compose exec spcmon sh -c 'kill -HUP 1'" in manual
    assert re.search(r"(?m)^  init: true", (DEPLOY / "compose.yaml").read_text())


def test_the_containers_config_loads_with_and_without_its_commented_sections(tmp_path, monkeypatch):
    pytest.importorskip("dask")
    for name in ("STORE_PASSWORD", "HISTORIAN_PASSWORD", "ADMIN_PASSWORD_HASH"):
        monkeypatch.setenv(name, DUMMY_HASH)
    assert load(DEPLOY / "config/config.toml").dask is None
    whole = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (DEPLOY / "config/config.toml").read_text())
    (tmp_path / "config.toml").write_text(whole)
    run("sh", "make-certificates.sh", tmp_path / "tls")
    check_settings(load(tmp_path / "config.toml").dask)
