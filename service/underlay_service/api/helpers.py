"""Processes that parse, evaluate and solve for the API, whose event loop must never wait.

Owners take turns at them, and work that no one waits for any more is stopped.
"""

import asyncio
import multiprocessing
import os
import socket
from collections import Counter
from collections.abc import Callable, Coroutine
from contextlib import suppress
from itertools import count
from typing import Any, TypeVar

from underlay_service.api import helper
from underlay_service.api.problems import retry_later
from underlay_service.api.shared_buffer import SharedBuffer
from underlay_service.backoff import Backoff
from underlay_service.settings import Settings

Returned = TypeVar("Returned")

_CONTEXT = multiprocessing.get_context("forkserver")
# One that is told to stop is told again this often, and killed after so many times.
_REMINDER_S, _REMINDERS = 0.1, 20
_STARTING_S = 30


class BusyError(Exception):
    """No helper was free in time. `own_doing` is whether the owner has its whole share of them."""

    def __init__(self, own_doing: bool) -> None:
        self.own_doing = own_doing


class HelperProcess:
    """`asked` is whether a reply is owed."""

    def __init__(self, settings: Settings, *, solves: bool) -> None:
        self._link, theirs = socket.socketpair()
        self.asked = True
        self._buffer = SharedBuffer()
        socket.send_fds(self._link, [b"."], [self._buffer.file.fileno()])
        self._link.setblocking(False)
        self._process = _CONTEXT.Process(
            target=helper.serve, args=(theirs, settings, solves), daemon=True
        )
        with theirs:
            self._process.start()

    def ask(self, function: Callable[..., Any], body: bytes, arguments: object) -> bool:
        """False if it has died while it was idle."""
        self.asked = True
        with suppress(ConnectionError):
            return bool(self._link.send(self._buffer.put((function, body, arguments))))
        return False

    async def reply(self) -> Any:
        """Raises OSError if it has died. Cancelling this loses nothing."""
        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._link.fileno(), ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(self._link.fileno())
        if not (note := self._link.recv(SharedBuffer.NOTE_BYTES)):
            raise ConnectionResetError
        self.asked = False
        return self._buffer.take(note)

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
        self._buffer.file.close()


class Helpers:
    """An owner may hold its equal share of them at once, and at least one."""

    def __init__(self, size: int, settings: Settings, *, solves: bool = False) -> None:
        self.size, self._settings, self._solves = size, settings, solves
        self._share = max(1, size // len(settings.owners))
        self._all: set[HelperProcess] = set()
        self._idle: list[HelperProcess] = []
        self._waiting: list[tuple[str, asyncio.Future[HelperProcess]]] = []
        self._holding, self._served, self._clock = Counter[str](), Counter[str](), count(1)
        self._chores: set[asyncio.Task[None]] = set()

        self._started = 0

    async def start(self) -> None:
        """All of them. Otherwise each is started when `take` needs it."""
        self._started = self.size
        await asyncio.gather(*(self._add() for _ in range(self.size)))

    def close(self) -> None:
        self.size = 0
        for process in self._all:
            process.kill()

    async def _add(self) -> None:
        backoff = Backoff(first_s=1, longest_s=30)
        while self.size:
            self._all.add(process := HelperProcess(self._settings, solves=self._solves))
            with suppress(OSError):
                await process.reply()
                self._hand_over(process)
                return
            self._all.discard(process)
            process.close()
            await asyncio.sleep(backoff.next_s())

    def _hand_over(self, *freed: HelperProcess) -> None:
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
        function: Callable[..., Returned],
        body: bytes,
        *arguments: object,
        patience_s: float | None = None,
    ) -> Returned:
        """`function(body, settings, *arguments)`. Cancelling this stops it."""
        for _ in range(self.size + 1):
            process = await self._turn(owner, patience_s)
            try:
                if not process.ask(function, body, arguments):
                    continue
                outcome = await process.reply()
            except OSError:
                break
            finally:
                self.give_back(owner, process)
            if isinstance(outcome, Exception):
                raise outcome
            return outcome  # type: ignore[no-any-return]
        raise retry_later(503, "The process that worked on this request died. Try again shortly.")

    async def take(self, owner: str, patience_s: float) -> HelperProcess:
        """One for this owner alone, until `give_back`. Raises BusyError."""
        while True:
            if self._started < self.size and self._started - self._holding.total() <= len(
                self._waiting
            ):
                self._started += 1
                self._begin(self._add())
            # One that is being started, or replaced, is worth waiting for.
            due = (
                self._holding[owner] < self._share
                and self._holding.total() + len(self._waiting) < self.size
            )
            process = await self._turn(owner, _STARTING_S if due else patience_s)
            if process.alive:
                return process
            self._begin(self._recover(owner, process))

    def give_back(
        self, owner: str, process: HelperProcess, after: Callable[..., None] | None = None
    ) -> None:
        """Work that it has not replied to is stopped. No one else gets it until `after` has run."""
        if after is not None:
            self._begin(self._recover(owner, process, after))
        elif process.asked:
            self._begin(self._recover(owner, process))
        else:
            self._holding[owner] -= 1
            self._hand_over(process)

    def _begin(self, chore: Coroutine[Any, Any, None]) -> None:
        self._chores.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._chores.discard)

    async def _turn(self, owner: str, patience_s: float | None) -> HelperProcess:
        turn: asyncio.Future[HelperProcess] = asyncio.get_running_loop().create_future()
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

    async def _recover(
        self, owner: str, process: HelperProcess, after: Callable[..., None] | None = None
    ) -> None:
        """One whose reply is not wanted or will not come: it is stopped, or else replaced."""
        try:
            # Stopping its work halfway could leave it something of this owner's, so it is replaced.
            for _ in range(0 if after and process.asked else _REMINDERS):
                if after is None:
                    process.abandon()
                elif not process.asked:
                    process.ask(after, b"", ())
                with suppress(TimeoutError):
                    await asyncio.wait_for(process.reply(), _REMINDER_S)
                    self._idle.append(process)
                    return
        except OSError:
            pass
        finally:
            self._holding[owner] -= 1
            self._hand_over()
        self._all.discard(process)
        process.close()
        await self._add()
