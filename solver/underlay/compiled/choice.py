"""UNDERLAY_KERNELS, and loading the kernels without making a solve wait for them."""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter, sleep
from typing import Any, Literal, get_args

from underlay import dispatch
from underlay.errors import refusal
from underlay.inputs.units import quote

Choice = Literal["auto", "compiled", "numpy"]

# Loading from the cache takes about this long, so a process that has solved for less does not.
_WORTH_LOADING_S = 1.0
_AT_EXIT_S = 2
_MODULES = tuple(
    f"underlay.compiled.{x}" for x in ("linalg", "dual_mac", "newton", "beams", "layers")
)
# It ends with the process that wants the kernels. What it has compiled by then is kept.
_COMPILE = f"""
import os, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
getattr(os, "nice", int)(19)
from {__name__} import load
load()
"""

_loaded, _importing, _begun = threading.Event(), threading.Lock(), threading.Lock()
_seconds_solved = [0.0]


def require_numba(who: str) -> None:
    """Raises ImportError, with the mend, if it is not installed."""
    try:
        import_module("numba")
    except ImportError as error:
        raise ImportError(
            f"{who} needs numba: pip install numba, or install the library with its extra, as in "
            "pip install './solver[fast]'"
        ) from error


def load() -> None:
    """Waits for the kernels, and compiles them if no cache has them. Raises ImportError."""
    if not _loaded.is_set():
        require_numba("UNDERLAY_KERNELS=compiled")
        for name in _MODULES:
            import_module(name)
        _loaded.set()


def load_later(delay_s: float = 0.0, done: Callable[[], None] = lambda: None) -> None:
    """In a thread, once. Where numba is absent or fails, solves stay with numpy."""

    def work() -> None:
        sleep(delay_s)
        with suppress(Exception):
            if not _load_if_cached():
                # A compile holds the interpreter's lock, so another process does it.
                variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
                command, pipe = [sys.executable, "-P", "-c", _COMPILE], subprocess.PIPE
                with subprocess.Popen(
                    command, env=variables, stdin=pipe, stderr=subprocess.DEVNULL
                ) as child:
                    child.wait()
                with _importing:
                    load()
            done()

    if _begun.acquire(blocking=False) and find_spec("numba"):
        # Ending the process under LLVM's feet could crash it.
        atexit.register(_importing.acquire, timeout=_AT_EXIT_S)
        threading.Thread(target=work, name="underlay kernels", daemon=True).start()


class _NotCachedError(Exception):
    pass


def _load_if_cached() -> bool:
    with _importing, suppress(_NotCachedError):
        events: Any = import_module("numba.core.event")
        loader = threading.get_ident()

        class Refuse(events.Listener):  # type: ignore[misc]
            def on_start(self, event: Any) -> None:
                if threading.get_ident() == loader and event.data["dispatcher"].stats.cache_path:
                    raise _NotCachedError

            def on_end(self, event: Any) -> None:
                pass

        with events.install_listener("numba:compile", Refuse()):
            load()
    return _loaded.is_set()


@contextmanager
def for_one_solve() -> Iterator[str]:
    """Within it, the kernels stand in throughout or not at all. It gives which."""
    choice = os.environ.get("UNDERLAY_KERNELS") or "auto"
    if choice == "compiled":
        load()
    elif choice == "auto" and _seconds_solved[0] > _WORTH_LOADING_S:
        load_later()
    elif choice not in ("auto", "numpy"):
        names = ", ".join(get_args(Choice))
        raise refusal("", f"UNDERLAY_KERNELS is {quote(choice)}: choose from {names}")
    used, started = choice != "numpy" and _loaded.is_set(), perf_counter()
    token = dispatch.in_use.set(dispatch.KERNELS if used else None)
    try:
        yield "compiled" if used else "numpy"
    finally:
        dispatch.in_use.reset(token)
        _seconds_solved[0] += perf_counter() - started
