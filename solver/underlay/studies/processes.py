"""A solver process for each thread that asks for one.

multiprocessing would run the caller's script again in each child, or fork its threads and its
BLAS. These are fresh interpreters, which end when their pipe does.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

from underlay.driver import solve
from underlay.errors import ProblemError
from underlay.solution import Solution
from underlay.studies.sweep import Point, at_point

# The matrices are so small that BLAS threads only get in each other's way. Freed memory is kept,
# which saves page faults.
_ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
}


class Processes:
    def __init__(self) -> None:
        self._own: dict[int, Any] = {}
        self._lock, self._closed = threading.Lock(), False

    def solve(self, stated: dict[str, Any], point: Point) -> Solution:
        child = self._child()
        try:
            pickle.dump((stated, point), child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
            outcome: Solution | ProblemError = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ChildProcessError(
                "A solver process died. If memory ran out, use fewer workers."
            ) from None
        if isinstance(outcome, ProblemError):
            raise outcome
        return outcome

    def _child(self) -> Any:
        with self._lock:
            if self._closed:
                raise ChildProcessError("The study has ended.")
            if (thread := threading.get_ident()) not in self._own:
                self._own[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    start_new_session=True,  # Ctrl-C is for the caller to handle
                )
            return self._own[thread]

    def stop(self) -> None:
        with self._lock:
            self._closed = True
        for child in self._own.values():
            child.kill()

    def close(self) -> None:
        """Once no thread uses them."""
        for child in self._own.values():
            with suppress(OSError), child:
                pass


def serve() -> None:
    parent = os.getppid()
    with suppress(EOFError, BrokenPipeError):
        while True:
            task = pickle.load(sys.stdin.buffer)
            outcome: Solution | ProblemError
            try:
                solution = solve(at_point(*task), should_stop=lambda: os.getppid() != parent)
                outcome = replace(solution, _start=None)
            except ProblemError as error:
                outcome = error
            pickle.dump(outcome, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
            sys.stdout.buffer.flush()
