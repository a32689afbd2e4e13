"""The routes under /v1/jobs."""

import asyncio
import re
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from starlette.exceptions import HTTPException

from underlay.hosting import refusal
from underlay_service.api.access import LeanRoute, Owner
from underlay_service.api.contract import answers, body_of
from underlay_service.api.intake import Intake
from underlay_service.api.problems import retry_later
from underlay_service.api.replies import JSON, Pieces
from underlay_service.jobs.records import Job
from underlay_service.jobs.store import JobStore, Refusal, StoreUnavailableError, new_job_id
from underlay_service.jobs.wakeups import Ending, Wakeups
from underlay_service.logs import log
from underlay_service.schema import responses
from underlay_service.schema.admission import admit, too_large

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
submitting = APIRouter(prefix=router.prefix, tags=["jobs"], route_class=LeanRoute)

LONGEST_WAIT_S = 60

JobId = Annotated[str, Path(alias="id", description="From the job, or its Location.")]
_PREFER = {
    "name": "Prefer",
    "in": "header",
    "description": (
        "wait=N holds the answer until the job ends, for up to N seconds (at most "
        f"{LONGEST_WAIT_S})."
    ),
    "schema": {"type": "string"},
    "example": "wait=10",
}
_LONGEST_KEY = 255
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "The same key and request give the same job, for as long as it is kept.",
    "schema": {"type": "string", "maxLength": _LONGEST_KEY},
}


@submitting.post(
    "",
    status_code=202,
    summary="Submit a job",
    operation_id="submit_job",
    responses=answers(
        {
            200: (responses.Job, "It ended within the wait."),
            202: (
                responses.Job,
                "It is on disk, and on the replicas that must have it. Poll its Location.",
            ),
        },
        errors=(400, 408, 413, 415, 422, 429, 503),
    ),
    openapi_extra=body_of("Request") | {"parameters": [_IDEMPOTENCY_KEY, _PREFER]},
)
async def submit(request: Request, owner: Owner) -> Response:
    if len(idempotency_key := request.headers.get("idempotency-key", "")) > _LONGEST_KEY:
        raise refusal("", f"has too long an Idempotency-Key: use at most {_LONGEST_KEY} characters")
    intake: Intake = request.app.state.intake
    store: JobStore = request.app.state.store
    wakeups: Wakeups = request.app.state.wakeups
    submission, job_id, wait_s = (
        await intake.parse(request, owner, admit),
        new_job_id(),
        _wait_seconds(request),
    )
    with wakeups.watch(job_id) as ended:
        job = await store.submit(job_id, owner, submission, idempotency_key)
        del submission
        if isinstance(job, Refusal):
            raise _refusal(job)
        if job.id == job_id:
            log("job accepted", job_id=job_id)
            job = await _wait(request, job, owner, ended, wait_s) or job
    if job.id != job_id:
        job = await _look_and_wait(request, job.id, owner, wait_s)
    location = f"{request.scope['root_path']}{router.prefix}/{job.id}"
    return _respond(store, job, 200 if wait_s and job.ended else 202, {"Location": location})


@router.get(
    "",
    summary="List jobs",
    operation_id="list_jobs",
    responses=answers(
        {200: (responses.JobPage, "Newest first, without results.")}, errors=(422, 503)
    ),
)
async def page(
    request: Request,
    owner: Owner,
    limit: Annotated[int, Query(ge=1, le=1000, description="Jobs on a page.")] = 50,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,15}$", description="next_cursor of the page before.")
    ] = None,
) -> Response:
    store: JobStore = request.app.state.store
    jobs, following = await store.page(owner, int(cursor) if cursor else None, limit)
    body = {"jobs": [job.document() for job in jobs], "next_cursor": following}
    return Response(orjson.dumps(body), media_type="application/json")


@router.get(
    "/{id}",
    summary="Poll a job",
    operation_id="get_job",
    responses=answers(
        {200: (responses.Job, "With Retry-After while it is unfinished.")}, errors=(404, 503)
    ),
    openapi_extra={"parameters": [_PREFER]},
)
async def poll(request: Request, owner: Owner, job_id: JobId) -> Response:
    job = await _look_and_wait(request, job_id, owner, _wait_seconds(request))
    return _respond(request.app.state.store, job)


@router.delete(
    "/{id}",
    summary="Cancel or remove a job",
    operation_id="delete_job",
    responses=answers(
        {
            200: (responses.Job, "It was unfinished, and is now cancelled."),
            204: (None, "It had ended, and is removed."),
        },
        errors=(404, 503),
    ),
)
async def delete(request: Request, owner: Owner, job_id: JobId) -> Response:
    store: JobStore = request.app.state.store
    outcome = await store.delete(job_id, owner)
    if outcome is False:
        raise _not_found()
    log("job removed" if outcome is True else "job cancelled", job_id=job_id)
    return Response(status_code=204) if outcome is True else _respond(store, outcome)


def _wait_seconds(request: Request) -> float:
    """RFC 7240: a preference that is not understood is ignored."""
    preferences = ",".join(request.headers.getlist("prefer"))
    match = re.search(
        r'(?:^|,)\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:[;,]|$)', preferences, re.I
    )
    return min(float(match[1]), LONGEST_WAIT_S) if match else 0


async def _look_and_wait(request: Request, job_id: str, owner: str, seconds: float) -> Job:
    store: JobStore = request.app.state.store
    wakeups: Wakeups = request.app.state.wakeups
    with wakeups.watch(job_id) as ended:
        job = await store.get(job_id, owner)
        job = job and await _wait(request, job, owner, ended, seconds)
    if job is None:
        raise _not_found()
    return job


async def _wait(
    request: Request, job: Job, owner: str, ended: Ending, seconds: float
) -> Job | None:
    """The job as last seen: an outage while waiting must not make it look refused."""
    store: JobStore = request.app.state.store
    wakeups: Wakeups = request.app.state.wakeups
    began = time.monotonic()
    while not job.ended and not wakeups.closing and (waited := time.monotonic() - began) < seconds:
        pause, due = min(seconds - waited, wakeups.next_look_s(waited)), job.seconds_to_deadline
        try:
            async with asyncio.timeout(
                pause if due is None or waited > due else min(pause, due - waited + 2e-3)
            ):
                await ended.wait()
        except TimeoutError:
            if await request.is_disconnected():
                break
        if ended.job is not None:
            return ended.job
        woken = ended.is_set()
        ended.clear()
        with suppress(StoreUnavailableError):
            if due is not None and not woken:
                await store.fail_overdue()
            if (latest := await store.get(job.id, owner)) is None:
                return None
            job = latest
            if job.ended and not (woken or ended.is_set()):
                wakeups.hearing = False
    return job


def _respond(
    store: JobStore, job: Job, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    headers = (headers or {}) | ({} if job.ended else {"Retry-After": "1"})
    text = orjson.dumps(job.document())
    if job.result is None:
        return Response(text, status, headers, JSON)
    text = text.removesuffix(b"null}") + job.result
    if len(job.result) == job.result_length:
        return Response(text + b"}", status, headers, JSON)

    async def pieces() -> AsyncIterator[bytes]:
        yield text
        async for piece in store.rest_of(job):
            yield piece
        yield b"}"

    return Pieces(pieces(), len(text) - len(job.result) + job.result_length + 1, status, headers)


def _not_found() -> HTTPException:
    return HTTPException(404, "There is no such job. It may have expired or been removed.")


def _refusal(reason: Refusal) -> Exception:
    match reason:
        case Refusal.CONFLICT:
            return refusal(
                "", "differs from the one first sent under this Idempotency-Key: use a new key"
            )
        case Refusal.NEVER_FITS:
            return too_large(
                "and its result need more than your whole share of UNDERLAY_MAX_STORED_BYTES"
            )
        case Refusal.QUEUE_FULL:
            return retry_later(
                429,
                "Your share of the queue is full (UNDERLAY_MAX_QUEUED_JOBS). Try again shortly.",
            )
        case Refusal.STORAGE_FULL:
            detail = (
                "Your share of storage is full (UNDERLAY_MAX_STORED_BYTES). Delete finished "
                "jobs, or wait for them to expire."
            )
            return retry_later(429, detail, seconds=5)
        case Refusal.SERVER_FULL:
            return retry_later(503, "The job store is out of memory. Try again shortly.", seconds=5)
