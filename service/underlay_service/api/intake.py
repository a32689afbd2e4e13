"""Takes in a body within its limits, and has it read without holding up other callers."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from fastapi import Request
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from underlay import ProblemError
from underlay_service.api.helpers import Helpers
from underlay_service.api.problems import retry_later
from underlay_service.api.protocol import allowed_seconds
from underlay_service.schema.admission import Screen
from underlay_service.settings import Settings

Returned = TypeVar("Returned")

# Parsers hold the GIL, so a thread would stall the event loop just the same. Bodies above the
# first size go to a process, and those above the second to another, so as not to queue them.
_INLINE_BYTES, _MEDIUM_BYTES = 32 * 2**10, 4 * 2**20
# The owners' shares add up to so many of the largest bodies, and one more can be borrowed.
_BODIES_AT_ONCE = 4
_SILENCE_S = 30


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._settings, each = settings, min(len(settings.owners), 2)
        self._medium, self._large = Helpers(1, settings), Helpers(each, settings)
        self.evaluators, self.solvers = (
            Helpers(each, settings),
            Helpers(settings.direct_solver_count, settings, solves=True),
        )
        self._pools = (self._medium, self._large, self.evaluators, self.solvers)
        self._held = Counter[str]()
        self._share = _BODIES_AT_ONCE * settings.max_body_bytes // len(settings.owners)

    async def start(self) -> None:
        await asyncio.gather(*(pool.start() for pool in self._pools))

    def close(self) -> None:
        for pool in self._pools:
            pool.close()

    async def parse(
        self, request: Request, owner: str, reader: Callable[[bytes, Settings], Returned]
    ) -> Returned:
        async with self.body(request, owner) as body:
            if len(body) <= _INLINE_BYTES:
                return reader(body, self._settings)
            pool = self._medium if len(body) <= _MEDIUM_BYTES else self._large
            return await while_wanted(request, pool.run(owner, reader, body))

    @asynccontextmanager
    async def body(self, request: Request, owner: str) -> AsyncIterator[bytes]:
        """It counts against its owner's share for as long as it is held."""
        screen, stream, chunks, held = Screen(self._settings), request.stream(), [], 0
        clock, grace_s = asyncio.get_running_loop().time, self._settings.client_timeout_s
        try:
            try:
                screen.expect(int(request.headers.get("content-length", 0)))
                if request.headers.get("content-encoding", "identity").lower() != "identity":
                    raise HTTPException(
                        415, "Compressed bodies are not read: send plain JSON, with packed arrays."
                    )
                began = clock()
                async with asyncio.timeout(grace_s) as patience:
                    async for chunk in stream:
                        screen.see(chunk)
                        held += len(chunk)
                        self._hold(owner, len(chunk), small=held <= _INLINE_BYTES)
                        chunks.append(chunk)
                        patience.reschedule(
                            min(began + allowed_seconds(held, grace_s), clock() + _SILENCE_S)
                        )
            except TimeoutError:
                raise HTTPException(
                    408,
                    "The body came too slowly (UNDERLAY_CLIENT_TIMEOUT_S).",
                    {"Connection": "close"},
                ) from None
            except (ProblemError, HTTPException):
                await _let_sender_finish(request, stream)
                raise
            body = b"".join(chunks)
            chunks.clear()
            yield body
        finally:
            self._held[owner] -= held

    def _hold(self, owner: str, count: int, *, small: bool) -> None:
        self._held[owner] += count
        if not small and self._held[owner] > self._share:
            borrowed = sum(max(0, held - self._share) for held in self._held.values())
            if borrowed > self._settings.max_body_bytes:
                raise retry_later(
                    429, "Too many of your large requests are being read. Try again shortly."
                )


async def while_wanted(request: Request, work: Coroutine[Any, Any, Returned]) -> Returned:
    """`work`, which is cancelled if the caller hangs up. The body must have been read."""
    task, gone = asyncio.create_task(work), asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([task, gone], return_when=asyncio.FIRST_COMPLETED)
        if not task.done():
            raise ClientDisconnect
        return task.result()
    finally:
        task.cancel()
        gone.cancel()


async def _let_sender_finish(request: Request, rest: AsyncIterator[bytes]) -> None:
    """Closing on a client that is still sending gives it a broken pipe in place of the reason."""
    if request.headers.get("connection", "").lower() == "close" and "expect" not in request.headers:
        with suppress(TimeoutError, ClientDisconnect):
            async with asyncio.timeout(0.7):
                async for _ in rest:
                    pass
