"""POST /v1/evaluate."""

from typing import Any

from fastapi import APIRouter, Request, Response

from underlay_service.api.access import Owner
from underlay_service.api.contract import answers, body_of
from underlay_service.api.helper import evaluate_now
from underlay_service.api.intake import Intake, while_wanted
from underlay_service.api.replies import Outbox
from underlay_service.schema import responses
from underlay_service.schema.examples import EXAMPLES

router = APIRouter(tags=["evaluation"])


def _one_antenna_each() -> dict[str, Any]:
    example = EXAMPLES["two-users"]()
    for user, beam in zip(example["users"], ([1, 0], [0, 1]), strict=True):
        user.update(beamformers={"re": beam}, stream_powers=[5])
    return example


@router.post(
    "/v1/evaluate",
    summary="Evaluate given beamformers",
    operation_id="evaluate",
    responses=answers(
        {200: (responses.Evaluation, "Rates, SINRs and each limit's use. Nothing is stored.")},
        errors=(400, 408, 413, 415, 422, 429, 503),
    ),
    openapi_extra=body_of("EvaluationRequest", {"one-antenna-each": _one_antenna_each()}),
)
async def evaluate(request: Request, owner: Owner) -> Response:
    intake: Intake = request.app.state.intake
    outbox: Outbox = request.app.state.outbox
    async with intake.body(request, owner) as body:
        outbox.check(owner)
        answer = await while_wanted(request, intake.evaluators.run(owner, evaluate_now, body))
    return outbox.reply(owner, answer)
