"""Processes that parse, evaluate and solve for the API, whose event loop must never wait.

Owners take turns at them, and work that no one waits for any more is stopped.
"""

import asyncio
import multiprocessing
import os
import pickle
import socket
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, TypeVar

from underlay_service.api import helper
from underlay_service.api.problems import retry_later
from underlay_service.settings import Settings

Outcome = TypeVar("Outcome")

_CONTEXT = multiprocessing.get_context("forkserver")
# One that is told to stop is told again this often, and killed after so many times.
_REMINDER_S, _REMINDERS = 0.1, 20


class BusyError(Exception):
    """No helper was free in time. `own_doing` is whether the owner has its whole share of them."""

    def __init__(self, own_doing: bool) -> None:
        self.own_doing = own_doing


class _Process:
    def __init__(self, settings: Settings) -> None:
        self._link, theirs = socket.socketpair()
        self._link.setblocking(False)
        self._process = _CONTEXT.Process(target=helper.serve, args=(theirs, settings), daemon=True)
        with theirs:
            self._process.start()

    async def ask(self, function: Callable[..., Any], body: bytes, arguments: object) -> Any:
        loop, head = asyncio.get_running_loop(), pickle.dumps((function, arguments, len(body)))
        for part in (head, body) if len(body) > 2**16 else (head + body,):
            await loop.sock_sendall(self._link, part)
        return await self.reply()

    async def reply(self) -> Any:
        (length,) = helper.LENGTH.unpack(await self._read(helper.LENGTH.size))
        return pickle.loads(await self._read(length))

    async def _read(self, length: int) -> memoryview:
        whole, done = memoryview(bytearray(length)), 0
        while done < length:
            try:
                more = self._link.recv_into(whole[done:])
            except BlockingIOError:
                more = await asyncio.get_running_loop().sock_recv_into(self._link, whole[done:])
            if not more:
                raise ConnectionResetError
            done += more
        return whole

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    def abandon(self) -> None:
        with suppress(ProcessLookupError):
            if self.alive and self._process.pid is not None:
                os.kill(self._process.pid, helper.ABANDON)

    def kill(self) -> None:
        if self.alive:
            self._process.kill()

    def close(self) -> None:
        self.kill()
        self._link.close()


class Helpers:
    """An owner may hold its equal share of them at once, and at least one."""

    def __init__(self, size: int, settings: Settings) -> None:
        self.size, self._settings = size, settings
        self._share = max(1, size // len(settings.owners))
        self._all: set[_Process] = set()
        self._idle: list[_Process] = []
        self._waiting: list[tuple[str, asyncio.Future[_Process]]] = []
        self._holding, self._served, self._clock = Counter[str](), Counter[str](), count(1)
        self._chores: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        await asyncio.gather(*(self._add() for _ in range(self.size)))

    def close(self) -> None:
        self.size = 0
        for process in self._all:
            process.kill()

    async def _add(self) -> None:
        while self.size:
            self._all.add(process := _Process(self._settings))
            with suppress(OSError):
                await process.reply()
                self._hand_over(process)
                return
            self._all.discard(process)
            process.close()
            await asyncio.sleep(1)

    def _hand_over(self, *freed: _Process) -> None:
        self._idle += freed
        self._waiting = [each for each in self._waiting if not each[1].done()]
        while self._idle and (
            due := [x for x in self._waiting if self._holding[x[0]] < self._share]
        ):
            owner, turn = first = min(due, key=lambda each: self._served[each[0]])
            self._waiting.remove(first)
            self._holding[owner], self._served[owner] = self._holding[owner] + 1, next(self._clock)
            turn.set_result(self._idle.pop())

    async def run(
        self,
        owner: str,
        function: Callable[..., Outcome],
        body: bytes,
        *arguments: object,
        patience_s: float | None = None,
    ) -> Outcome:
        """`function(body, settings, *arguments)`. Cancelling this stops it."""
        for _ in range(self.size + 1):
            process = await self._turn(owner, patience_s)
            was_alive, work = (
                process.alive,
                asyncio.create_task(process.ask(function, body, arguments)),
            )
            try:
                await asyncio.wait([work])
            finally:
                self._chores.add(chore := asyncio.create_task(self._release(owner, process, work)))
                chore.add_done_callback(self._chores.discard)
            if work.exception() is None:
                if isinstance(outcome := work.result(), Exception):
                    raise outcome
                return outcome  # type: ignore[no-any-return]
            if was_alive:
                break
        raise retry_later(503, "The process that worked on this request died. Try again shortly.")

    async def _turn(self, owner: str, patience_s: float | None) -> _Process:
        turn: asyncio.Future[_Process] = asyncio.get_running_loop().create_future()
        self._waiting.append((owner, turn))
        self._hand_over()
        try:
            if not turn.done():
                await asyncio.wait([turn], timeout=patience_s)
        except asyncio.CancelledError:
            if not turn.cancel():
                self._holding[owner] -= 1
                self._hand_over(turn.result())
            raise
        if turn.cancel():
            raise BusyError(self._holding[owner] >= self._share)
        return turn.result()

    async def _release(self, owner: str, process: _Process, work: asyncio.Task[Any]) -> None:
        for reminder in count():
            if work.done():
                break
            (process.abandon if reminder < _REMINDERS else process.kill)()
            await asyncio.wait([work], timeout=_REMINDER_S)
        self._holding[owner] -= 1
        if not work.cancelled() and work.exception() is None:
            self._hand_over(process)
            return
        self._all.discard(process)
        process.close()
        await self._add()
