"""Passes a WebSocket's messages to its tracker's process, and the replies back."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum

from fastapi import WebSocket, WebSocketDisconnect

from underlay_service.api import tracking
from underlay_service.api.helpers import HelperProcess
from underlay_service.api.protocol import allowed_seconds
from underlay_service.settings import Settings

_LOOK_EVERY_S = 0.1
# The first tracker on a machine compiles its code.
_OPENING_S = 600


class Ending(Enum):
    """Why a connection ends: its close code, and its reason in at most 123 bytes."""

    CLOSED = 1000, ""
    IDLE = 1008, "No message came within UNDERLAY_TRACKER_IDLE_S."
    SLOW = 1008, "The replies were not read in time (UNDERLAY_CLIENT_TIMEOUT_S)."
    DIED = 1011, "The tracker's process died. Connect again."
    FROZEN = 1011, "The tracker did not answer within UNDERLAY_OVERRUN_S. Connect again."
    FAILED = 1011, "The tracker failed unexpectedly; the service's log has the trace."
    SHUTDOWN = 1012, "The service is shutting down. Connect again."


class Relay:
    """One message at a time is with the tracker, so a fast sender is held back by TCP.

    Args:
        socket: accepted.
        process: held for this connection.
        period_s: for its tracker.
        settings: with the timeouts.
        count: is told the kind of each call.
    """

    def __init__(
        self,
        socket: WebSocket,
        process: HelperProcess,
        period_s: float,
        settings: Settings,
        count: Callable[[str], None],
    ) -> None:
        self._socket, self._process, self._period_s = socket, process, period_s
        self._settings, self._count, self._free = settings, count, asyncio.Event()
        self._wait_for_message()

    async def run(self, closing: asyncio.Event) -> Ending:
        """Until the connection ends, or `closing` is set. It then closes the socket."""
        tasks = [asyncio.create_task(x) for x in (self._up(), self._down(), self._watch(closing))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        await asyncio.wait(tasks)
        if (ending := done.pop().result()) is not Ending.CLOSED:
            with suppress(WebSocketDisconnect, RuntimeError):
                await self._socket.close(*ending.value)
        return ending

    async def finish(self) -> None:
        """Lets the tracker end its call, which may be a compile that the next one needs."""
        with suppress(OSError):
            async with asyncio.timeout(max(self._deadline - time.monotonic(), 0)):
                if self._process.asked:
                    await self._process.reply()

    def _expect(self, seconds: float, otherwise: Ending) -> None:
        self._deadline, self._otherwise = time.monotonic() + seconds, otherwise

    def _wait_for_message(self) -> None:
        self._expect(self._settings.tracker_idle_s, Ending.IDLE)
        self._free.set()

    async def _up(self) -> Ending:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            is_text = message.get("text") is not None
            body = message["text"].encode() if is_text else message["bytes"]
            await self._free.wait()
            self._free.clear()
            self._expect(self._settings.overrun_s + _OPENING_S * is_text, Ending.FROZEN)
            if not self._process.ask(tracking.handle, body, (is_text, self._period_s)):
                return Ending.DIED
        return Ending.CLOSED

    async def _down(self) -> Ending:
        unread = 0
        while True:
            try:
                handled = await self._process.reply()
            except OSError:
                return Ending.DIED
            if isinstance(handled, Exception):
                return Ending.FAILED
            self._count(handled.call)
            if (reply := handled.reply) is not None:
                # A send waits until the one before has been taken.
                self._expect(allowed_seconds(unread, self._settings.client_timeout_s), Ending.SLOW)
                unread, form = len(reply), "text" if isinstance(reply, str) else "bytes"
                try:
                    await self._socket.send({"type": "websocket.send", form: reply})
                except (WebSocketDisconnect, RuntimeError):
                    return Ending.CLOSED
            self._wait_for_message()

    async def _watch(self, closing: asyncio.Event) -> Ending:
        """One clock for all timeouts costs a call less than timers would."""
        while time.monotonic() < self._deadline:
            with suppress(TimeoutError):
                await asyncio.wait_for(closing.wait(), _LOOK_EVERY_S)
                self._deadline = -math.inf
                return Ending.SHUTDOWN
        return self._otherwise
