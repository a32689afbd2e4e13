"""Liveness, readiness and metrics."""

import asyncio
from collections.abc import Awaitable, Iterator
from typing import TypeVar

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from underlay_service.api.access import Owner
from underlay_service.api.contract import answers
from underlay_service.api.problems import retry_later
from underlay_service.api.relay import Ending
from underlay_service.jobs.store import Census, JobStore
from underlay_service.schema.responses import Health

Returned = TypeVar("Returned")
router = APIRouter(tags=["operations"])

_ENDINGS = " ".join(ending.name.lower() for ending in Ending)
# A counter's name and meaning, its name in Redis, its label, and that label's values.
_BY_LABEL = (
    ("jobs_ended", "Jobs ended.", "ended", "outcome", "succeeded failed cancelled"),
    ("direct_solves", "Of /v1/solve.", "direct", "outcome", "succeeded busy abandoned failed"),
    ("trackers_ended", "Connections to /v1/track.", "trackers", "outcome", f"busy {_ENDINGS}"),
    (
        "tracker_calls",
        "Messages to them.",
        "tracker_calls",
        "call",
        "update observe precode problem refused",
    ),
)


@router.get(
    "/healthz",
    summary="Is the API alive?",
    operation_id="health",
    responses=answers({200: (Health, "It is.")}, keyed=False),
)
async def health() -> Health:
    return Health(status="ok")


@router.get(
    "/readyz",
    summary="Can a job be solved?",
    operation_id="readiness",
    responses=answers(
        {200: (Health, "Redis answers, and a worker is alive and takes jobs.")},
        errors=(503,),
        keyed=False,
    ),
)
async def readiness(request: Request) -> Health:
    store: JobStore = request.app.state.store
    if complaint := await _soon(store.complaint()):
        raise retry_later(503, complaint)
    census = await _soon(store.census())
    if census.suspended:
        raise retry_later(503, "The workers are suspended: run `rq resume`. Jobs are accepted.")
    if not census.live_workers:
        raise retry_later(503, "No worker is alive. Jobs are accepted, and wait for one.")
    return Health(status="ok")


@router.get(
    "/metrics",
    summary="Prometheus metrics",
    operation_id="metrics",
    response_class=Response,
    responses=answers({}, errors=(503,))
    | {
        200: {
            "description": "For the whole service.",
            "content": {"text/plain": {"schema": {"type": "string"}}},
        }
    },
)
async def metrics(request: Request, _: Owner) -> Response:
    store: JobStore = request.app.state.store
    await _soon(request.app.state.tally.flush(store))
    census = await _soon(store.census())
    collector = _Metrics(census, len(request.app.state.trackers))
    return Response(generate_latest(collector), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _soon(call: Awaitable[Returned]) -> Returned:
    try:
        async with asyncio.timeout(2):
            return await call
    except TimeoutError:
        raise retry_later(503, "The job store does not answer.") from None


class _Metrics(Collector):
    """Counted in Redis, so that every API process reports the same, and a restart loses none."""

    def __init__(self, census: Census, trackers: int) -> None:
        self._census, self._trackers = census, trackers

    def collect(self) -> Iterator[Metric]:
        census, counters = self._census, self._census.counters
        yield GaugeMetricFamily("underlay_queue_depth", "Jobs waiting for a worker.", census.queued)
        yield GaugeMetricFamily("underlay_jobs_running", "Jobs being solved.", census.running)
        yield GaugeMetricFamily(
            "underlay_workers_alive", "Workers with a fresh heartbeat.", census.live_workers
        )
        yield GaugeMetricFamily(
            "underlay_stored_bytes", "Bytes counted against the budget.", census.stored_bytes
        )
        yield CounterMetricFamily(
            "underlay_jobs_accepted", "Jobs accepted.", counters.get("accepted", 0)
        )
        yield CounterMetricFamily(
            "underlay_jobs_requeued", "Jobs taken back from a worker.", counters.get("requeued", 0)
        )
        yield GaugeMetricFamily("underlay_trackers_open", "In this API process.", self._trackers)
        for name, meaning, stored, label, values in _BY_LABEL:
            family = CounterMetricFamily(f"underlay_{name}", meaning, labels=[label])
            for value in values.split():
                family.add_metric([value], counters.get(f"{stored}:{value}", 0))
            yield family
        for name, meaning in (
            ("wait", "From acceptance to first start."),
            ("solve", "A result's solve_seconds, queued or direct."),
        ):
            yield HistogramMetricFamily(
                f"underlay_job_{name}_seconds", meaning, *census.histogram(name)
            )
