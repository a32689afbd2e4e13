"""`Client`: jobs and direct solves over HTTP, and the way to a tracker."""

import ipaddress
import math
import os
import re
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import httpx
import orjson

from underlay import Problem, Progress, Solution
from underlay.documents import requests, results
from underlay_service.client.errors import TRY_AGAIN, ServiceError, from_response
from underlay_service.schema.text import dumps

if TYPE_CHECKING:
    from underlay_service.client.tracker import RemoteTracker

_LONG_POLL_S = 30
_NOT_HTTP = "The service's address must begin with http:// or https://."
_JSON = {"Content-Type": "application/json"}


class _TimedOutError(ServiceError):
    pass


class _Call(NamedTuple):
    """On the monotonic clock."""

    ends: float
    retries_end: float


class Client:
    """Safe to share between threads.

    key defaults to the variable UNDERLAY_KEY. A call that fails in a way that may pass is
    repeated for up to retry_for_s, and no call takes longer than timeout_s in all. With
    keep_jobs=False, a job is deleted once its result is here, which keeps a fast loop from
    filling its share of the service's storage.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        *,
        retry_for_s: float = 60,
        keep_jobs: bool = True,
        timeout_s: float = 3600,
    ) -> None:
        key = (key or os.environ.get("UNDERLAY_KEY", "")).strip()
        if not key.isprintable():
            raise ServiceError("The key has a line break or a control character in it.")
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
            self._http = httpx.Client(
                base_url=address,
                headers={b"Authorization": f"Bearer {key}".encode()} if key else {},
                # With a transport of its own, httpx passes over the proxy variables.
                transport=httpx.HTTPTransport() if _is_local(address.host) else None,
            )
        except httpx.InvalidURL as error:
            raise ServiceError(f"The service's address is not a URL: {error}") from None
        self._retry_for_s, self._keep_jobs, self._timeout_s = retry_for_s, keep_jobs, timeout_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def solve(
        self,
        problem: Problem,
        *,
        on_progress: Callable[[Progress], None] | None = None,
        start: Solution | str | None = None,
        deadline_s: float | None = None,
        direct: bool = False,
    ) -> Solution:
        """Submit, and wait. An interruption, such as Ctrl-C or the timeout, cancels the job.

        `direct` passes the queue: nothing is stored, and there is no progress. A call with a
        deadline is not repeated once that has passed.
        """
        call, body = self._begin(deadline_s), _body(problem, start, deadline_s)
        if direct:
            return results.solution(self._call(call, "POST", "/v1/solve", _JSON, body, "users"))
        job = self._post(call, body, wait_s=1)
        try:
            solution = self._finish(call, job, on_progress)
        except (KeyboardInterrupt, _TimedOutError):
            with suppress(httpx.HTTPError):
                self._http.delete(f"/v1/jobs/{job['id']}", timeout=1)
            raise
        if not self._keep_jobs:
            with suppress(httpx.HTTPError):
                self._http.delete(f"/v1/jobs/{job['id']}")
        return solution

    def submit(
        self,
        problem: Problem,
        *,
        start: Solution | str | None = None,
        deadline_s: float | None = None,
    ) -> str:
        """The id of a job that is now on the service's disk."""
        body = _body(problem, start, deadline_s)
        return str(self._post(self._begin(deadline_s), body, wait_s=0)["id"])

    def wait(
        self, job_id: str, *, on_progress: Callable[[Progress], None] | None = None
    ) -> Solution:
        call = self._begin()
        return self._finish(call, self._call(call, "GET", f"/v1/jobs/{job_id}"), on_progress)

    def delete(self, job_id: str) -> None:
        """Cancel an unfinished job, or remove a finished one."""
        self._call(self._begin(), "DELETE", f"/v1/jobs/{job_id}")

    def tracker(self, problem: Problem, period_s: float = 0.005) -> "RemoteTracker":
        """An `underlay.Tracker` that runs in the service. Use it in a `with` block."""
        from underlay_service.client.tracker import Address, RemoteTracker

        base, key = self._http.base_url, dict(self._http.headers.raw).get(b"Authorization")
        if base.scheme not in ("http", "https"):
            raise ServiceError(_NOT_HTTP)
        url = base.join("v1/track").copy_with(scheme=base.scheme.replace("http", "ws"))
        address = Address(url, key, _is_local(base.host), self._retry_for_s, self._timeout_s)
        return RemoteTracker(address, problem, period_s)

    def _begin(self, deadline_s: float | None = None) -> _Call:
        now = time.monotonic()
        return _Call(now + self._timeout_s, now + min(self._timeout_s, deadline_s or math.inf))

    def _post(self, call: _Call, body: bytes, wait_s: int) -> Any:
        wait = {"Prefer": f"wait={min(wait_s, self._timeout_s / 2):.3f}"}
        headers = _JSON | wait | {"Idempotency-Key": uuid.uuid4().hex}
        return self._call(call, "POST", "/v1/jobs", headers, body)

    def _finish(
        self, call: _Call, job: Any, on_progress: Callable[[Progress], None] | None
    ) -> Solution:
        prefer = {"Prefer": f"wait={1 if on_progress else _LONG_POLL_S}"}
        while True:
            if on_progress and job["progress"]:
                on_progress(Progress(job["progress"]["iteration"], job["progress"]["relative_gap"]))
            if job["status"] == "succeeded":
                return results.solution(job["result"])
            if job["status"] == "failed":
                raise ServiceError(f"Job {job['id']} failed: {job['error']['detail']}")
            if job["status"] == "cancelled":
                raise ServiceError(f"Job {job['id']} was cancelled.")
            job = self._call(_Call(call.ends, call.ends), "GET", f"/v1/jobs/{job['id']}", prefer)

    def _call(
        self,
        call: _Call,
        method: str,
        path: str,
        headers: dict[str, str] | None = None,
        body: bytes | None = None,
        expected: str = "id",
    ) -> Any:
        give_up_at, backoff = None, 0.05
        while True:
            try:
                reply = self._exchange(call, method, path, headers, body)
            except httpx.UnsupportedProtocol:
                raise ServiceError(_NOT_HTTP) from None
            except httpx.TransportError as error:
                self._seconds_left(call)
                address = self._http.base_url.copy_with(userinfo=b"")
                failure, pause = ServiceError(f"Cannot reach {address}: {error}"), backoff
            else:
                if reply.is_success:
                    return _document(reply, expected)
                failure = from_response(reply.content, reply.status_code, reply.reason_phrase)
                pause = max(backoff, _retry_after(reply))
                if reply.status_code not in TRY_AGAIN:
                    raise failure
            give_up_at = give_up_at or min(time.monotonic() + self._retry_for_s, call.retries_end)
            if time.monotonic() + pause > give_up_at:
                raise failure
            time.sleep(pause)
            backoff = min(2 * backoff, 2)

    def _seconds_left(self, call: _Call) -> float:
        if (left := call.ends - time.monotonic()) <= 0:
            raise _TimedOutError(f"No answer came within timeout_s ({self._timeout_s:g}).")
        return left

    def _exchange(
        self,
        call: _Call,
        method: str,
        path: str,
        headers: dict[str, str] | None,
        body: bytes | None,
    ) -> httpx.Response:
        """httpx times each read alone, so a reply that trickles has to be timed here."""
        left = self._seconds_left(call)
        silence = left if path == "/v1/solve" else min(left, 2 * _LONG_POLL_S)
        timeout = httpx.Timeout(silence, connect=min(left, 5))
        with self._http.stream(
            method, path, headers=headers, content=body, timeout=timeout
        ) as reply:
            pieces = [piece for piece in reply.iter_raw() if self._seconds_left(call)]
        return httpx.Response(reply.status_code, headers=reply.headers, content=b"".join(pieces))


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return bool(address.is_loopback or address.is_unspecified)
    return host.rstrip(".").rpartition(".")[2] == "localhost" or bool(
        re.fullmatch(r"127[.0-9]*", host)
    )


def _body(problem: Problem, start: Solution | str | None, deadline_s: float | None) -> bytes:
    # A `Solution` computes its covariances from the beams.
    output = requests.Output(arrays="packed", covariances=False, warm_start=True)
    text = start.warm_start if isinstance(start, Solution) else start
    return dumps(requests.document(problem, output, text, deadline_s))


def _document(reply: httpx.Response, expected: str) -> Any:
    if reply.status_code == 204:
        return None
    with suppress(orjson.JSONDecodeError):
        document = orjson.loads(reply.content)
        if isinstance(document, dict) and {expected, "status"} <= document.keys():
            return document
    what = "job" if expected == "id" else "result"
    raise ServiceError(f"The reply is not a {what}: is an Underlay service at that address?")


def _retry_after(reply: httpx.Response) -> float:
    value = reply.headers.get("Retry-After", "0")
    with suppress(ValueError):
        return (
            float(value)
            if value.isdigit()
            else parsedate_to_datetime(value).timestamp() - time.time()
        )
    return 0
