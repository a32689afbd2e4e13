import json
import math

import pytest

from tests.support.mutations import mutants, places
from tests.support.problems import as_request, rayleigh
from underlay import ProblemError
from underlay_service.schema import evaluation
from underlay_service.schema.responses import Evaluation
from underlay_service.settings import Settings

BY_HAND = {
    "users": [
        {"channel": [1, 1], "beamformers": [1, 0], "stream_powers": [3]},
        {"channel": [0, 2], "weight": 2, "beamformers": {"re": [[0], [1]]}},
    ],
    "total_power": 3,
}


def post(service, body, status=200):
    reply = service.http.post("/v1/evaluate", json=body)
    assert reply.status_code == status, reply.text
    return Evaluation.model_validate(reply.json()) if status == 200 else reply.json()["errors"][0]


@pytest.mark.parametrize(
    ("fields", "first_sinr"),
    [
        ({}, 1.5),
        ({"encoding_order": [1, 0]}, 3),
        ({"precoding": "dpc"}, 3),
        ({"precoding": "rzf", "encoding_order": [1, 0]}, 1.5),
    ],
)
def test_beams_in_the_users(service, fields, first_sinr):
    answer = post(service, BY_HAND | fields)
    assert answer.sum_rate == pytest.approx(math.log2((1 + first_sinr) * 5))
    assert (answer.feasible, answer.constraints.total_power.broken) == (False, True)


@pytest.mark.parametrize("precoding", ["dpc", "linear", "zero_forcing", "rzf"])
@pytest.mark.parametrize(("band", "form"), [((), "json"), ((3,), "packed")])
def test_last_slots_result_goes_back_unchanged(service, precoding, band, form):
    slot, next_slot = (
        as_request(rayleigh(seed, band=band, precoding=precoding), arrays=form) for seed in (0, 1)
    )
    job = service.job(service.submit(slot), wait=30)
    for given in (job, job["result"]):
        again = post(service, slot | {"result": given})
        assert again.feasible
        assert again.weighted_sum_rate == pytest.approx(job["result"]["weighted_sum_rate"], 1e-9)
    stale = post(service, next_slot | {"result": job})
    assert stale.constraints.primary_users[0].broken


def test_mistakes_and_limits(service):
    request = as_request(rayleigh())
    result = service.solve(request)
    for body, pointer in [
        (request, "/users/0/beamformers"),
        (request | {"result": {"result": None}}, "/result/result"),
        (as_request(rayleigh(tx=5)) | {"result": result}, "/result/users/0/beamformers"),
        (BY_HAND | {"result": result}, "/users/0"),
        (BY_HAND | {"encoding_order": [0, 0]}, "/encoding_order"),
        (BY_HAND | {"users": BY_HAND["users"] * 501}, "/users"),
    ]:
        assert post(service, body, 422)["pointer"] == pointer


def test_one_nasty_value_never_crashes():
    beams = [{"beamformers": {"re": [[1], [0]]}, "stream_powers": [1]}, {"beamformers": [0, 1]}]
    given = {
        "users": [{"channel": [1, 1]}, {"channel": [0, 2]}],
        "total_power": 3,
        "result": {"users": beams, "encoding_order": [1, 0]},
    }
    settings = Settings()
    for document in (BY_HAND, given):
        bodies = [body for path in list(places(document))[1:] for body in mutants(document, path)]
        accepted = 0
        for body in bodies:
            try:
                Evaluation.model_validate(json.loads(evaluation.answer(body, settings)))
            except ProblemError:
                continue
            accepted += 1
        assert 0.05 < accepted / len(bodies) < 0.5
