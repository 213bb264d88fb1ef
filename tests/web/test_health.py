import shutil
from dataclasses import replace

from prometheus_client.parser import text_string_to_metric_families

from spcmon.daemon.once import run_once
from spcmon.daemon.service import Vitals
from spcmon.store import status
from tests.web.plant import CONFIG, served

WELL = Vitals(trouble=None, checks=12, failures={"source": 3}, lag_seconds=1.5, catching_up=0)


def samples(site):
    families = text_string_to_metric_families(site.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_metrics_beside_a_daemon(folder):
    with served(folder, lambda: WELL) as site:
        found = samples(site)
    assert {key: value for key, value in found.items() if value} == {
        ("spcmon_checks_total",): 12,
        ("spcmon_failures_total", "source"): 3,
        ("spcmon_lag_seconds",): 1.5,
        ("spcmon_scheduler_up",): 1,
        ("spcmon_store_up",): 1,
        **{("spcmon_open_alerts", kind): 1 for kind in ("shape", "level", "stale", "stuck")},
        **{("spcmon_monitors", state): 1 for state in ("stale", "stuck", "warming up")},
        ("spcmon_monitors", "drift"): 2,
        ("spcmon_monitors", "ok"): 3,
    }
    # A series that first appears with a failure would show no increase.
    assert {
        ("spcmon_failures_total", "store"),
        ("spcmon_open_alerts", "jump"),
        ("spcmon_outbox_depth",),
    } < set(found)


def test_pages_alone_claim_nothing_about_a_scheduler(shared):
    assert ("spcmon_scheduler_up",) not in samples(shared)
    assert shared.get("/healthz").json() == {"status": "ok"}
    assert shared.client.head("/healthz").status_code == 200


def test_an_undelivered_notification_shows(site):
    # Our own server stands in for a destination that refuses.
    site.reconfigure(
        f'{CONFIG}\n[[notify]]\nname = "hook"\nurl = "{site.link.replace("http", "json")}/nowhere"'
    )
    (site.folder / "plant.db").unlink()
    run_once(site.config)
    assert samples(site)["spcmon_outbox_depth",] == 1
    assert "1 notification could not be delivered" in site.page("/")
    assert "Notification to hook: pending" in site.page(f"/alerts/{site.alert_on('sources.plant')['id']}")


def test_a_stuck_scheduler_fails_the_health_check_without_details(folder):
    with served(folder, lambda: replace(WELL, trouble="a look at split has been stuck for 999 s")) as site:
        health = site.get("/healthz")
        assert (health.status_code, health.json()) == (503, {"status": "failing", "failing": ["scheduler"]})
        assert samples(site)["spcmon_scheduler_up",] == 0
        assert "Checks have stopped" in site.page("/")


def test_a_deleted_or_replaced_store_file_is_noticed(site):
    assert site.get("/healthz").status_code == 200
    spare = shutil.copy(site.store.path, site.folder / "spare")
    site.store.path.unlink()
    assert site.get("/healthz").json() == {"status": "failing", "failing": ["store"]}
    assert samples(site) == {("spcmon_store_up",): 0}
    assert "deleted or replaced" in site.page("/alerts/1/report", 503)
    assert not site.store.path.exists()
    spare.rename(site.store.path)
    assert site.get("/healthz").status_code == 503


def test_pages_wait_for_the_store_and_then_work_in_each_database(folder, database_url):
    one_monitor = CONFIG.partition('[[monitors]]\nname = "line"')[0].replace("step = 50", "step = 200")
    (folder / "config.toml").write_text(f'[store]\nurl = "{database_url}"\n{one_monitor}', "utf-8")
    with served(folder) as site:
        assert site.get("/healthz").status_code == site.get("/api/v1/alerts").status_code == 503
        assert "spcmon run" in site.page("/", 503)
        run_once(site.config)
        for path in (
            "/healthz",
            "/",
            "/monitor?name=split",
            "/alerts/1",
            "/snapshots/2",
            "/audit?monitor=split",
        ):
            site.page(path)
        assert samples(site)["spcmon_monitors", "drift"] == 1
        assert site.get("/api/v1/snapshots", **{"from": "0001-01-01", "to": "9999-12-31"}).json()
        assert site.get("/api/v1/alerts", monitor="\N{GRINNING FACE}").status_code == 404


def test_a_fault_of_ours_is_logged_and_not_shown(shared, monkeypatch, caplog):
    monkeypatch.setattr(status, "overview", lambda *_, **__: {}["inner workings"])
    assert "inner workings" not in shared.page("/", 500)
    assert "inner workings" in caplog.text
