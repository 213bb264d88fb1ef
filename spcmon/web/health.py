"""For machines that watch spcmon itself: /healthz and /metrics."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from spcmon.daemon.service import Vitals
from spcmon.errors import SpcmonError
from spcmon.store import browsing, status
from spcmon.store.verify import head_of
from spcmon.web.api import ALERT_KINDS
from spcmon.web.site import Site, site_of

router = APIRouter()


@router.get("/healthz", responses={503: {"description": "The store is gone, or the scheduler is stuck."}})
@router.head("/healthz", include_in_schema=False)
def healthz(request: Request) -> JSONResponse:
    """Open to anyone, so it names the part that fails and nothing more."""
    site = site_of(request)
    vitals = site.vitals()
    parts = {"store": _store_answers(site), "scheduler": not (vitals and vitals.trouble)}
    if failing := [part for part, is_well in parts.items() if not is_well]:
        return JSONResponse({"status": "failing", "failing": failing}, 503)
    return JSONResponse({"status": "ok"})


def _store_answers(site: Site) -> bool:
    def ask() -> object:
        with site.read() as connection:
            return head_of(connection)

    try:
        site.probing.wait_for(ask)
    except (SpcmonError, TimeoutError):
        return False
    return True


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """For Prometheus. What is not known is left out, rather than given as zero."""
    site = site_of(request)
    try:
        families, store_up = site.probing.wait_for(lambda: _of_store(site)), True
    except (SpcmonError, TimeoutError):
        families, store_up = [], False
    families.append(GaugeMetricFamily("spcmon_store_up", "Whether the store answers.", store_up))
    if vitals := site.vitals():
        families += _of_daemon(vitals)
    registry = CollectorRegistry()
    registry.register(_Collected(families))
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")


@dataclass(frozen=True, eq=False)
class _Collected:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def _of_store(site: Site) -> list[Metric]:
    with site.read() as connection:
        states = status.overview(connection, site.config, limit=0).counts
        alerts = dict.fromkeys(ALERT_KINDS, 0) | browsing.open_alerts_by_kind(connection)
        waiting = browsing.outbox_depth(connection)
    return [
        _filled(GaugeMetricFamily("spcmon_monitors", "Monitors in the config.", labels=["state"]), states),
        _filled(GaugeMetricFamily("spcmon_open_alerts", "Alerts that are open.", labels=["kind"]), alerts),
        GaugeMetricFamily("spcmon_outbox_depth", "Notifications waiting to go out.", waiting),
    ]


def _of_daemon(vitals: Vitals) -> Iterator[Metric]:
    failures = dict.fromkeys(("source", "store", "check"), 0) | vitals.failures
    yield GaugeMetricFamily("spcmon_scheduler_up", "Whether the scheduler runs.", vitals.trouble is None)
    yield CounterMetricFamily("spcmon_checks", "Checks made by this process.", vitals.checks)
    yield _filled(CounterMetricFamily("spcmon_failures", "Looks that failed.", labels=["kind"]), failures)
    yield GaugeMetricFamily("spcmon_lag_seconds", "How late the most overdue look is.", vitals.lag_seconds)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, counts: Mapping[str, int]) -> Metric:
    for label, count in counts.items():
        family.add_metric([label], count)
    return family
