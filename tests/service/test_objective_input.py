"""Objectives and slots, through the service and its client."""

import pytest

from tests.support.judge import assert_sound
from tests.support.problems import as_request, rayleigh, with_rates
from underlay import verify
from underlay_service.client import Client
from underlay_service.schema.admission import admit
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

PROBLEM = with_rates(rayleigh(users=5, band=(2,), objective="max_min", time_sharing=True), 0.4)


def test_the_client_gets_the_slots_and_their_proof(service):
    solution = Client(service.url).solve(PROBLEM)
    assert_sound(PROBLEM, solution)
    assert (solution.status, verify(PROBLEM, solution)) == ("optimal", [])


def test_slots_have_the_arrays_and_evaluate_takes_them(service):
    request = as_request(PROBLEM)
    result = service.solve(request)
    assert {key for key, value in result["users"][0].items() if value is not None} == {
        "rate",
        "power",
    }
    assert result["slots"][0]["users"][0]["covariance"] is not None
    found = service.http.post("/v1/evaluate", json=request | {"result": result}).json()
    assert found["objective"]["value"] == pytest.approx(result["objective"]["value"], 1e-9)
    assert len(found["slots"]) == len(result["slots"]) > 1
    result["slots"][1]["share"] = None
    refusal = service.http.post("/v1/evaluate", json=request | {"result": result}).json()
    assert refusal["errors"][0]["pointer"] == "/result/slots/1/share"


@pytest.mark.parametrize("output", [{}, {"arrays": "packed", "covariances": False}])
def test_the_room_set_aside_covers_every_slot(service, output):
    twins = [PROBLEM.users[0]] * 8
    request = as_request(
        type(PROBLEM)(
            twins, total_power=9, objective="max_min", time_sharing=True, precoding="rzf"
        ),
        **output,
    )
    result = service.solve(request)
    assert len(result["slots"]) >= 4
    assert len(dumps(result)) <= admit(dumps(request), Settings()).result_bytes


def test_a_missed_guarantee_is_a_result_and_not_a_failed_job(service):
    result = service.solve({"users": [{"channel": [1], "min_rate": 4}], "total_power": 3})
    assert (result["status"], result["objective"]["met_share"]) == (
        "infeasible",
        pytest.approx(0.5),
    )
