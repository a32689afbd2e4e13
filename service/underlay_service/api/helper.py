"""What runs in one of the API's helper processes. They are forked from one that imported this."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import threading
import time
from multiprocessing.connection import wait

from underlay import ProblemError
from underlay_service import logs
from underlay_service.allocator import return_freed_memory
from underlay_service.runtime.solving import solved, warm_up
from underlay_service.schema import admission, evaluation
from underlay_service.settings import Settings

LENGTH = struct.Struct("<Q")
ABANDON = signal.SIGUSR1


class _Abandoned(BaseException):
    """Passes every handler on its way out of the work."""


def evaluate_now(body: bytes, settings: Settings) -> bytes:
    return evaluation.answer(body, settings)


def solve_now(body: bytes, settings: Settings, arrived: float) -> tuple[bytes, float]:
    """The result, and its seconds of solving. `arrived` is on the machine's monotonic clock."""
    wire, problem, _ = admission.read(body, settings)
    left_s = wire.deadline_s and wire.deadline_s - (time.monotonic() - arrived)
    solution, text = solved(wire, problem, settings, deadline_s=left_s)
    return text, solution.solve_seconds


def serve(link: socket.socket, settings: Settings) -> None:
    """Each task is a function, its further arguments and a body; each reply, a value or an error.

    Only what the API itself pickled is unpickled. A caller's bytes stay bytes.
    """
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
    warm_up(settings)
    gc.freeze()
    reply: object = None
    with link.makefile("rb") as tasks:
        while True:
            pickled = pickle.dumps(reply)
            link.sendall(LENGTH.pack(len(pickled)) + pickled)
            reply = pickled = b""
            if not tasks.peek(1):
                return
            function, arguments, length = pickle.load(tasks)
            body, started = tasks.read(length), time.monotonic()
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
