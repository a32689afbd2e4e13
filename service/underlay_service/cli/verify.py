"""`underlay verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from underlay_service.cli.exits import Exit, fail, reporting_mistakes

if TYPE_CHECKING:
    from underlay import Solution


def verify(
    request: Annotated[Path, typer.Argument(metavar="REQUEST", help="The request, in JSON.")],
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="Its result, or the whole job, in JSON.")
    ],
) -> None:
    """Recheck a result's limits, rates and certificate.

    Exit codes: 0 all holds, 1 something does not, 2 wrong input.
    """
    import underlay
    from underlay_service.cli.loading import read_request
    from underlay_service.files.formats import is_request

    with reporting_mistakes():
        for path in (request, result):
            if path.is_file() and not is_request(path):
                fail(
                    f"{path} is not JSON. `underlay solve --save-request A.json --output "
                    "B.json` writes both files."
                )
        problem = read_request(request).problem()
        solution, findings = _read_result(result)
        findings += underlay.verify(problem, solution)
    if findings:
        typer.echo("\n".join(findings))
        raise typer.Exit(Exit.CHECK_FAILED)
    proof, objective = "there is no certificate", solution.objective
    if (bound := solution.upper_bound if objective is None else objective.bound) is not None:
        proof = f"no transmitter can beat {bound:.9g}"
    elif solution.status == underlay.Status.INFEASIBLE:
        proof = "no transmitter can meet the guarantees"
    elif solution.status == underlay.Status.UNMET:
        proof = "a guarantee is missed, as the result says"
    value = f"the weighted sum rate is {solution.weighted_sum_rate:.9g} bit/s/Hz"
    if objective is not None:
        value = f"{objective.name} is {objective.value:.9g}"
    typer.echo(f"Verified: every limit holds, {value}, and {proof}.")


def _read_result(path: Path) -> tuple["Solution", list[str]]:
    """The solution, and findings on its covariances, which a `Solution` does not keep."""
    import numpy as np

    from underlay import ProblemError
    from underlay.documents import arrays, forms, results
    from underlay.hosting import slots_of
    from underlay_service.schema import text

    def as_list(given: Any) -> list[Any]:
        return given if isinstance(given, list) else [given]

    try:
        document = results.without_job(text.parse(path.read_bytes()))
        solution = results.solution(document)
        written = [
            (index, user.get("covariance") and forms.read(arrays.decode, user["covariance"]))
            for slot in as_list(document.get("slots") or document)
            for index, user in enumerate(as_list(slot["users"]))
        ]
    except ProblemError as error:
        fail(f"{path} is not a result; the request comes first, then the result. {error.faults[0]}")
    findings = []
    users = [user for slot in slots_of(solution) for user in slot.users]
    for user, (index, given) in zip(users, written, strict=True):
        # Beams that do not fit their powers are for `verify` to name.
        if (
            isinstance(given, np.ndarray)
            and user.stream_powers.shape
            == (*user.beamformers.shape[:-2], *user.beamformers.shape[-1:])
            and user.beamformers.ndim > 1
        ):
            true = user.covariance
            if (
                given.shape != true.shape
                or not np.abs(given - true).max() <= 1e-6 * np.abs(true).max()
            ):
                findings.append(f"The covariance of users[{index}] is not that of its beams.")
    return solution, findings
