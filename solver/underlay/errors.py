"""What is raised for a problem that cannot be solved as stated."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One mistake: where it is, as in `/users/2/channel`, and how to mend it."""

    pointer: str
    detail: str

    def __str__(self) -> str:
        return f"{self.pointer}: {self.detail}" if self.pointer else self.detail


class ProblemError(ValueError):
    """The input is wrong; `faults` says where and why."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def escape(key: object) -> str:
    """One step of a JSON pointer, cut short if a sender made it huge."""
    return str(key)[:100].replace("~", "~0").replace("/", "~1")


def refusal(pointer: str, detail: str) -> ProblemError:
    """The error for one fault: a JSON pointer to the field, and what to mend."""
    return ProblemError([Fault(pointer, detail)])
