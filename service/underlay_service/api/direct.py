"""POST /v1/solve: no queue and no storage, for a control loop."""

import time

from fastapi import APIRouter, Request, Response
from starlette.requests import ClientDisconnect

from underlay import ProblemError
from underlay_service.api.access import LeanRoute, Owner
from underlay_service.api.contract import answers, body_of
from underlay_service.api.helper import solve_now
from underlay_service.api.helpers import BusyError
from underlay_service.api.intake import Intake, while_wanted
from underlay_service.api.problems import retry_later
from underlay_service.api.replies import Outbox
from underlay_service.api.tally import Tally
from underlay_service.schema import responses

router = APIRouter(tags=["solving"], route_class=LeanRoute)

# Long enough for a small solve to end, and short enough to count as at once.
_PATIENCE_S = 0.05


@router.post(
    "/v1/solve",
    summary="Solve at once",
    operation_id="solve",
    responses=answers(
        {200: (responses.Result, "Nothing is queued or stored.")},
        errors=(400, 408, 413, 415, 422, 429, 503),
    ),
    openapi_extra=body_of("Request"),
)
async def solve(request: Request, owner: Owner) -> Response:
    intake: Intake = request.app.state.intake
    outbox: Outbox = request.app.state.outbox
    tally: Tally = request.app.state.tally
    async with intake.body(request, owner) as body:
        outbox.check(owner)
        work = intake.solvers.run(owner, solve_now, body, time.monotonic(), patience_s=_PATIENCE_S)
        try:
            text, seconds = await while_wanted(request, work)
        except BusyError as busy:
            tally.count("direct:busy")
            whose = (
                "Your share of the direct solvers is"
                if busy.own_doing
                else "Every direct solver is"
            )
            detail = f"{whose} busy (UNDERLAY_DIRECT_SOLVERS). Try again, or use /v1/jobs."
            raise retry_later(429 if busy.own_doing else 503, detail) from None
        except ProblemError:
            raise
        except Exception as error:
            gone = isinstance(error, ClientDisconnect)
            tally.count("direct:abandoned" if gone else "direct:failed")
            raise
    tally.count("direct:succeeded", seconds)
    return outbox.reply(owner, text)
