"""What runs in one of the API's helper processes. They are forked from one that imported this."""

import gc
import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from multiprocessing.connection import wait

from underlay import ProblemError
from underlay.hosting import checked, refusal
from underlay_service import logs
from underlay_service.allocator import return_freed_memory
from underlay_service.api.shared_buffer import SharedBuffer
from underlay_service.jobs.records import OVERRAN
from underlay_service.runtime.solving import solved, warm_up
from underlay_service.schema import admission, evaluation
from underlay_service.settings import Settings

ABANDON = signal.SIGUSR1


class _Abandoned(BaseException):
    """Passes every handler on its way out of the work."""


class _Overrun(BaseException):
    """The same, for a solve that has run on far past its time limit."""


def _overrun(*_: object) -> None:
    raise _Overrun


def evaluate_now(body: bytes, settings: Settings) -> bytes:
    return evaluation.answer(body, settings)


def solve_now(body: bytes, settings: Settings, arrived: float) -> tuple[bytes, float]:
    """The result, and its seconds of solving. `arrived` is on the machine's monotonic clock."""
    request = admission.read(body, settings)[0]
    left_s = request.deadline_s and request.deadline_s - (time.monotonic() - arrived)
    limit_s = checked(request.problem).options.time_limit_s
    limit_s = min(limit_s, settings.max_time_limit_s, left_s or limit_s)
    signal.signal(signal.SIGALRM, _overrun)
    signal.setitimer(signal.ITIMER_REAL, max(limit_s, 0) + settings.overrun_s)
    try:
        solution, text = solved(request, settings, deadline_s=left_s)
    except _Overrun:
        raise refusal("/solver/time_limit_s", OVERRAN) from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return text, solution.solve_seconds


def serve(link: socket.socket, settings: Settings, solves: bool) -> None:
    """Each task is a function, a body and further arguments; each reply, a value or an error."""
    busy = False

    def abandon(*_: object) -> None:
        nonlocal busy
        if busy:
            busy = False
            raise _Abandoned

    signal.signal(ABANDON, abandon)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_the_api, daemon=True).start()
    logs.configure("helper", settings)
    warm_up(settings, solves=solves)
    gc.freeze()
    shared_buffer = SharedBuffer(socket.recv_fds(link, 1, 1)[1][0])
    reply: object = None
    while True:
        link.sendall(shared_buffer.put(reply))
        reply = None
        if (
            len(note := link.recv(SharedBuffer.NOTE_BYTES, socket.MSG_WAITALL))
            < SharedBuffer.NOTE_BYTES
        ):
            return
        (function, body, arguments), started = shared_buffer.take(note), time.monotonic()
        try:
            try:
                busy = True
                reply = function(body, settings, *arguments)
            finally:
                busy = False
        except _Abandoned:
            reply = None
        except ProblemError as error:
            reply = error
        except Exception as error:
            logs.log("a request failed", logging.ERROR, trace=True)
            reply = RuntimeError(f"a helper raised {type(error).__name__}")
        del body
        if time.monotonic() - started > 1:
            return_freed_memory()


def _die_with_the_api() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)
