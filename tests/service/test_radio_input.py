"""A radio and users' errors, through the service and its client."""

from dataclasses import replace

import pytest

from tests.support.judge import assert_sound
from tests.support.problems import as_request, network, rayleigh, with_errors
from underlay import load_solution, verify
from underlay_service.client import Client

PROBLEM = with_errors(rayleigh(band=(3,), precoding="linear", radio="5g_nr"), error_variance=0.01)


def test_the_client_gets_beams_that_the_radio_can_send(service):
    solution = Client(service.url).solve(PROBLEM)
    assert_sound(PROBLEM, solution)
    assert verify(PROBLEM, solution) == []


def test_evaluate_agrees_with_a_result_and_refuses_it_to_a_lesser_radio(service):
    request = as_request(PROBLEM)
    job = service.http.post("/v1/jobs", json=request, headers={"Prefer": "wait=30"}).json()
    same, lesser = (
        service.http.post("/v1/evaluate", json=request | {"result": job, "radio": radio}).json()
        for radio in ("5g_nr", {"preset": "5g_nr", "weight_bits": 6})
    )
    assert (same["feasible"], same["radio_faults"], lesser["feasible"]) == (True, [], False)
    assert same["weighted_sum_rate"] == pytest.approx(job["result"]["weighted_sum_rate"], 1e-9)
    assert "weight_bits" in lesser["radio_faults"][0]


@pytest.mark.parametrize(
    ("fields", "pointer", "mend"),
    [
        ({"radio": "lte"}, "/radio", "5g_nr"),
        ({"radio": {"bundles": 2}}, "/radio/bundles", "bundle"),
        ({"radio": {"snr_gap": "-3 dB"}}, "/radio/snr_gap", "1 or more"),
        ({"radio": {"weight_bits": 4}}, "/radio/weight_bits", "6 to 16"),
        ({"radio": {}, "precoding": "dpc"}, "/radio", "linear"),
        ({"users": [{"channel": [1, 2], "error_variance": -1}]}, "/users/0/error_variance", "0 or"),
    ],
)
def test_a_mistake_is_named_with_its_mend(service, fields, pointer, mend):
    body = {"users": [{"channel": [1, 2]}], "total_power": 1, "precoding": "linear"} | fields
    (fault,) = service.http.post("/v1/jobs", json=body).json()["errors"]
    assert (fault["pointer"], mend in fault["detail"]) == (pointer, True), fault


def test_a_network_past_one_arrays_limit_is_admitted_and_its_bytes_arrive(service):
    radio = {"preset": "5g_nr", "weight_format": "oran_bfp"}
    problem = replace(network(0, 20, 16, 6), radio=radio, precoding="rzf")
    assert_sound(problem, load_solution(service.solve(request := as_request(problem))))
    del request["users"][0]["served_by"]
    detail = service.http.post("/v1/jobs", json=request).json()["detail"]
    assert "/users/0/served_by: leaves 320 antennas" in detail
