"""`/metrics` serves Prometheus. No series names a member."""

from collections.abc import Iterator

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from commonwatt.operations.records import Dispatched, MetersChecked
from commonwatt_adapters.views.overview import overview
from commonwatt_adapters.web.site import Site, TheSite, Visitor

router = APIRouter()


@router.get("/metrics")
def metrics(site: TheSite, visitor: Visitor) -> Response:
    if visitor.role == "member":
        raise HTTPException(403, "this is for the operator")
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_ServiceCollector(site))
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")


class _ServiceCollector(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site

    def collect(self) -> Iterator[Metric]:
        board, health = self._site.board, self._site.health()
        for name in ("messages_stored", "messages_rejected", "jobs_failed"):
            meaning = f"{name.replace('_', ' ').capitalize()} since the start"
            yield CounterMetricFamily(f"commonwatt_{name}", meaning, getattr(health, name))
        gauges: dict[str, tuple[str, float | None]] = {
            "broker_connected": ("1 while the broker is connected", health.status == "ok"),
            "influx_backlog_records": ("Records not yet in InfluxDB", health.influx_backlog),
            "members": ("Members today", len(board.config.members_on(board.today.date))),
            "concerns": ("Things that need attention", len(overview(board, health).attention)),
        }
        if (slot := board.latest(Dispatched)) and board.is_steered(board.today):
            gauges |= {
                "last_dispatch_timestamp_seconds": ("The start of the last slot dispatched", slot.start),
                "dispatch_duration_seconds": ("How long that took", slot.seconds),
                "dispatch_degraded": ("1 if it missed a limit", slot.dispatch.outcome.status == "degraded"),
            }
        checks = [check for check in (slot, board.latest(MetersChecked)) if check]
        if last := max(checks, key=lambda check: check.start, default=None):
            gauges["silent_meters"] = "Meters with no recent reading", len(last.silent)
        if plan := board.plan(board.today):
            gauges |= {
                "plan_degraded": ("1 if today's plan is degraded", plan.outcome.status == "degraded"),
                "plan_gap_ratio": ("How far it may be from the best", plan.outcome.gap),
                "plan_duration_seconds": ("How long it took", plan.seconds),
            }
        for name, (meaning, value) in gauges.items():
            if value is not None:
                yield GaugeMetricFamily(f"commonwatt_{name}", meaning, float(value))
