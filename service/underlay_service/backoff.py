"""Pauses between tries, so that what keeps failing is not tried in a tight loop."""


class Backoff:
    """Each pause is twice the last, from `first_s` up to `longest_s`."""

    def __init__(self, first_s: float = 0.1, longest_s: float = 2.0) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self.failures = 0

    def next_s(self) -> float:
        """Counts a failure, and gives the seconds to wait after it."""
        self.failures += 1
        return min(self._first_s * 2.0 ** min(self.failures - 1, 30), self._longest_s)

    def reset(self) -> None:
        self.failures = 0
