"""How far a study has come, on stderr."""

import sys
import time

_QUIET_S, _REDRAW_S, _NEW_LINE_S = 1.0, 0.25, 5.0


class Meter:
    def __init__(self, total: int | None, *, shown: bool) -> None:
        self._total, self._started = total, time.monotonic()
        self._next = self._started + _QUIET_S if shown else float("inf")
        self._in_place = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._width = 0

    def show(self, done: int) -> None:
        now = time.monotonic()
        if done < 2:  # the workers' start says nothing of their pace
            self._started = now
        if now < self._next or not done:
            return
        line = f"Solved {done:,}"
        if self._total and done > 1:
            left = (now - self._started) * (self._total - done) / (done - 1)
            line += f" of {self._total:,}, about {left // 60:.0f}:{int(left % 60):02} left"
        self._next = now + (_REDRAW_S if self._in_place else _NEW_LINE_S)
        self._write(line)

    def close(self) -> None:
        if self._in_place and self._width:
            self._write("")

    def _write(self, line: str) -> None:
        self._width = max(self._width, len(line))
        print(
            line.ljust(self._width),
            end="\r" if self._in_place else "\n",
            file=sys.stderr,
            flush=True,
        )
