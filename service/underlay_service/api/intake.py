"""Takes in a body within its limits, and reads it without holding up other callers."""

import asyncio
import multiprocessing
import os
import signal
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import TypeVar

from fastapi import Request
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from underlay import ProblemError
from underlay_service.api.problems import retry_later
from underlay_service.runtime.children import die_with_parent
from underlay_service.schema.admission import Screen
from underlay_service.settings import Settings

Outcome = TypeVar("Outcome")

# Parsers hold the GIL, so a thread would stall the event loop just the same. Bodies above the
# first size go to a process, and those above the second to another, so as not to queue them.
_INLINE_BYTES, _MEDIUM_BYTES = 32 * 2**10, 4 * 2**20
_BODIES_AT_ONCE = 4
_SILENCE_S = 30


def _prepare_helper(parent: int) -> None:
    die_with_parent(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Helper:
    """One process, started on first use and again after it has died."""

    def __init__(self) -> None:
        self._executor: ProcessPoolExecutor | None = None

    async def run(self, function: Callable[..., Outcome], *arguments: object) -> Outcome:
        for _ in range(2):
            if self._executor is None:
                context = multiprocessing.get_context("spawn")
                self._executor = ProcessPoolExecutor(1, context, _prepare_helper, (os.getpid(),))
            executor = self._executor
            try:
                return await asyncio.wrap_future(executor.submit(function, *arguments))
            except BrokenProcessPool:
                executor.shutdown(wait=False)
                if self._executor is executor:
                    self._executor = None
        raise retry_later(503, "The process that reads large requests died. Try again shortly.")

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._medium, self._large, self._slow = _Helper(), _Helper(), _Helper()
        self._held_bytes = 0

    async def warm_up(self) -> None:
        """Start the busier helpers once the workers have had the processor to start on."""
        await asyncio.sleep(1)
        for helper in (self._medium, self._slow):
            await helper.run(os.getpid)

    def close(self) -> None:
        for helper in (self._medium, self._large, self._slow):
            helper.close()

    async def read(
        self, request: Request, reader: Callable[[bytes, Settings], Outcome], *, slow: bool = False
    ) -> Outcome:
        """`reader(body, settings)`. Say `slow` if even a small body can keep it busy."""
        screen, stream, chunks, held = Screen(self._settings), request.stream(), [], 0
        try:
            screen.expect(int(request.headers.get("content-length", 0)))
            if request.headers.get("content-encoding", "identity").lower() != "identity":
                raise HTTPException(
                    415, "Compressed bodies are not read: send plain JSON, with packed arrays."
                )
            async with asyncio.timeout(_SILENCE_S) as silence:
                async for chunk in stream:
                    silence.reschedule(asyncio.get_running_loop().time() + _SILENCE_S)
                    screen.see(chunk)
                    held, self._held_bytes = held + len(chunk), self._held_bytes + len(chunk)
                    if (
                        held > _INLINE_BYTES
                        and self._held_bytes > _BODIES_AT_ONCE * self._settings.max_body_bytes
                    ):
                        raise retry_later(
                            429, "Too many large requests are being read. Try again shortly."
                        )
                    chunks.append(chunk)
            body = b"".join(chunks)
            chunks.clear()
            if held <= _INLINE_BYTES and not slow:
                return reader(body, self._settings)
            by_size = self._medium if held <= _MEDIUM_BYTES else self._large
            return await (self._slow if slow else by_size).run(reader, body, self._settings)
        except TimeoutError:
            raise HTTPException(408, f"No more of the body came for {_SILENCE_S} s.") from None
        except (ProblemError, HTTPException):
            await _let_sender_finish(request, stream)
            raise
        finally:
            self._held_bytes -= held


async def _let_sender_finish(request: Request, rest: AsyncIterator[bytes]) -> None:
    """Closing on a client that is still sending gives it a broken pipe in place of the reason."""
    if request.headers.get("connection", "").lower() == "close" and "expect" not in request.headers:
        with suppress(TimeoutError, ClientDisconnect):
            async with asyncio.timeout(0.7):
                async for _ in rest:
                    pass
