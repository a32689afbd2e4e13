"""Exit codes, and mistakes shown without a traceback."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import NoReturn

import typer


class Exit(IntEnum):
    CHECK_FAILED = 1
    MISTAKE = 2
    STOPPED_EARLY = 3
    SERVICE_FAILED = 4
    GUARANTEE_MISSED = 5
    INTERRUPTED = 130


def tell(kind: str, message: str) -> None:
    from underlay_service.wording import printable

    typer.echo(f"{kind}: " + "\n".join(map(printable, message.split("\n"))), err=True)


def fail(message: str, code: Exit = Exit.MISTAKE) -> NoReturn:
    tell("Error", message)
    raise typer.Exit(code)


def by_statuses(statuses: Container[str]) -> None:
    if "infeasible" in statuses or "unmet" in statuses:
        raise typer.Exit(Exit.GUARANTEE_MISSED)
    if "stopped" in statuses:
        raise typer.Exit(Exit.STOPPED_EARLY)


@contextmanager
def reporting_mistakes() -> Iterator[None]:
    from underlay import ProblemError
    from underlay_service.client import ServiceError
    from underlay_service.files.variables import FileError

    try:
        yield
    except ProblemError as error:
        fail("\n".join(str(f) if f.pointer else f"The file {f.detail}" for f in error.faults[:20]))
    except FileError as error:
        fail(str(error))
    except ServiceError as error:
        hint = " Set UNDERLAY_KEY." * (error.status == 401)
        fail(
            f"{error}{hint}",
            Exit.MISTAKE if error.status in (400, 413, 422) else Exit.SERVICE_FAILED,
        )
    except BrokenPipeError:
        raise
    except ChildProcessError as error:
        fail(str(error), Exit.SERVICE_FAILED)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}.")
    except MemoryError:
        fail("There is not enough memory: use fewer subcarriers or users.")
