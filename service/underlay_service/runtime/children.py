"""Child processes that are restarted when they die, and die with their parent."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable

from underlay_service.backoff import Backoff
from underlay_service.logs import log
from underlay_service.settings import Settings

_PR_SET_PDEATHSIG = 1
_READY = b"ready\n"
# A child that ran for this long did not die of a fault in its start.
_LASTED_S = 5
_TUNING = {
    # Workers scale by processes; BLAS threads on top would only fight for the cores.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}


def kill_on_parent_death(parent: int) -> None:
    """Linux only. It holds across exec, so it serves for programs that are not Python."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def die_with_parent(parent: int) -> None:
    """Ends this process soon after the process with that id does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    kill_on_parent_death(parent)
    if sys.platform != "linux":
        threading.Thread(target=watch, daemon=True).start()


def announce_ready() -> None:
    """Tells the parent that this child has started."""
    os.write(1, _READY)


def start_module(
    module: str,
    argument: str,
    settings: Settings,
    *,
    keep_fd: int | None = None,
) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C reaches only the supervisor, which sets the order."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, argument, str(os.getpid())],
        env=os.environ | _TUNING | settings.as_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        pass_fds=() if keep_fd is None else (keep_fd,),
        start_new_session=True,
    )


class Child:
    def __init__(self, role: str, start: Callable[[], "subprocess.Popen[bytes]"]) -> None:
        self.role, self._start = role, start
        self._process: subprocess.Popen[bytes] | None = None
        self._started_at = self._restart_at = 0.0
        self._backoff = Backoff(first_s=0.05, longest_s=5)
        self.ready = False

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def early_deaths(self) -> int:
        """In a row."""
        return self._backoff.failures

    def start_if_due(self) -> None:
        if self._process is None and time.monotonic() >= self._restart_at:
            self._process, self._started_at = self._start(), time.monotonic()
            if self._process.stdout is not None:
                os.set_blocking(self._process.stdout.fileno(), False)
            log("process started", child=self.role, child_pid=self._process.pid)

    def poll(self, *, expected: bool = False) -> int | None:
        """The exit code, once, when it has died."""
        process = self._process
        if process is None:
            return None
        if process.stdout is not None and _READY in (process.stdout.read() or b""):
            self.ready = True
        if (code := process.poll()) is None:
            return None
        if process.stdout is not None:
            process.stdout.close()
        if not expected:
            log("process died", logging.WARNING, child=self.role, child_pid=process.pid, code=code)
        if time.monotonic() - self._started_at > _LASTED_S:
            self._backoff.reset()
        # Whatever ended it, one that keeps dying must not be restarted in a tight loop.
        self._restart_at = time.monotonic() + self._backoff.next_s()
        self._process, self.ready = None, False
        return code

    def send(self, number: signal.Signals) -> None:
        if self._process is not None:
            self._process.send_signal(number)

    def stop(self, patience_s: float) -> None:
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(patience_s)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()
            self.poll(expected=True)
