"""One declaration of a field gives its check, its schema and its docs, and they agree."""

import copy
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
from jsonschema import Draft202012Validator
from pydantic import TypeAdapter

from tests.support.mutations import places
from underlay import ProblemError, load_problem
from underlay.documents import requests
from underlay.hosting import About, all_declarations, checked, field_types
from underlay.inputs import validation
from underlay_service.schema.admission import admit
from underlay_service.settings import Settings

CONTRACT = json.loads((Path(__file__).parents[2] / "openapi/openapi.json").read_text())
SCHEMAS = CONTRACT["components"]["schemas"]
VALIDATOR = Draft202012Validator({"$ref": "#/components/schemas/Request"} | CONTRACT)

ROW, SQUARE = {"re": [1, 0.5]}, {"re": [[1, 0], [0, 1]]}
ERRORS = {"error_variance": 0.1, "error_covariance": SQUARE}
WIDTHS = {"azimuth_beamwidth_deg": 90, "elevation_beamwidth_deg": 60}
# Between them they have every field.
VALID = [
    {
        "users": [
            {"channel": ROW, "weight": 2, "noise_power": 1, "min_rate": 0, "max_rate": 1e5}
            | {"id": "a", "served_by": ["c"], **ERRORS}
        ],
        "primary_users": [
            {"channel": ROW, "interference_limit": 1, "outage_probability": 0.01, **ERRORS},
            {"h_o": ROW, "interference_limit": 1, "error_radius": 0.1, "scope": "band", "id": "b"},
            {"covariance": SQUARE, "interference_limit": 1},
            {
                "direction": {"azimuth_deg": [0, 10], "elevation_deg": 0, "gain": 1}
                | {"statistic": "peak"},
                "interference_limit": 1,
            },
        ],
        "total_power": 4,
        "per_antenna_power": [3, 3],
        "power_groups": [{"antennas": [0], "limit": 1, "id": "c"}],
        "array": {"columns": 2, "rows": 1, "spacing": 0.5, "cross_polarised": False}
        | {"order": "rows", "tilt_deg": 3, "subarray": {"rows": 2, "spacing": 0.5, "tilt_deg": 1}}
        | {"element": {"preset": "3gpp", "gain_dbi": 5, "front_to_back_db": 20} | WIDTHS},
        "elevation_mask": {"edges_deg": [0, 1], "dbm_per_mhz": [0], "bandwidth_mhz": 1}
        | {"azimuth_deg": [0, 1]},
        "noise_power": 1,
        "objective": "weighted_sum_rate",
        "time_sharing": False,
        "precoding": "rzf",
        "radio": {"preset": "5g_nr", "snr_gap": 2, "max_stream_rate": 6, "max_streams": 2}
        | {"max_streams_per_user": 1, "bundle": 1, "weight_bits": 8, "weight_format": "oran_bfp"},
        "output": {"covariances": True, "arrays": "json", "history": False, "warm_start": False},
        "warm_start": "text",
        "deadline_s": 10,
    },
    {
        "users": [{"channel": ROW}],
        "total_power": 1,
        "noise_power": 1,
        "elevation_mask": {"preset": "wrc23", "bandwidth_mhz": 1},
        "array": {"positions": [[0, 0, 0], [0, 0.5, 0]], "polarisations": [0, 1]},
        "solver": {"method": "sipa", "tolerance": 0.1, "time_limit_s": 1}
        | {"max_iterations": 5, "step_size": 0.1},
    },
]
ABSENT = object()
USUAL = [ABSENT, None, True, 0, 1, 2, -1, 0.5, 1e61, "x", "3 dB", "-3 dB", "2 W", "-2 W", "5g_nr"]
USUAL += [[], [1], [1, 2], [1, 2, 3], [None], [-1], ["x"], {}, {"unknown": 1}, ROW]
# What no JSON Schema can say: rules between fields, or between the entries of one.
BEYOND_A_SCHEMA = re.compile(
    "transmit antennas|exactly one of|has shape|labels for|has antenna|is one number|ragged|"
    "needs an error|needs channel|below min_rate|goes only with|cannot go with|cannot be 0|"
    "physical unit|sipa|give either|is required, because|or power_groups|is required for|"
    "send nothing|no limit|metres|aperture|more than a circle|runs from|is not a number|"
    "outside 1e-60|semidefinite|in one place|rising edges|the id of none|none has one"
)


def fields_in(request):
    """Paths to the declared fields, and not into their arrays."""
    declared = {path for path, _ in all_declarations(requests.Request)}
    for path in places(request):
        if (names := tuple(x for x in path if isinstance(x, str))) in declared:
            yield from [(path, names)] * isinstance(path[-1], str)


def values_at_the_bounds(schema):
    """Each choice and each bound of a schema, and the nearest numbers on either side of it."""
    if isinstance(schema, dict):
        yield from schema.get("enum", ())
        for side in ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"):
            if (bound := schema.get(side)) is not None:
                nearest = (math.nextafter(bound, way) for way in (-math.inf, math.inf))
                yield from (bound, bound - 1, bound + 1, *nearest)
        for inner in (*schema.get("anyOf", ()), schema.get("items")):
            yield from values_at_the_bounds(inner)


def schema_of(names):
    schema = SCHEMAS["Request"]
    for name in names:
        if "properties" not in schema:
            schema = SCHEMAS[re.search(r"schemas/(\w+)", json.dumps(schema))[1]]
        schema = schema["properties"][name]
    return schema


def changed(request, path, value):
    parent = request = copy.deepcopy(request)
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = value
    if value is ABSENT:
        del parent[path[-1]]
    return request


def is_also_accepted(names, value):
    """The forms that docs/api.md lists beside the contract's."""
    schema = json.dumps(schema_of(names))
    is_number = type(value) in (int, float)
    return (
        value == []
        or (is_number and ("Array" in schema or ('"string"' in schema and "enum" not in schema)))
        or (is_number and value in (0, 1) and "boolean" in schema)
        or (isinstance(value, dict) and '"array"' in schema)
    )


def test_the_requests_here_are_valid_and_have_every_field():
    for request in VALID:
        VALIDATOR.validate(request)
        admit(json.dumps(request).encode(), Settings())
    assert {names for request in VALID for _, names in fields_in(request)} == {
        path for path, _ in all_declarations(requests.Request)
    }


@pytest.mark.parametrize("request_", VALID, ids=["rzf", "sipa"])
def test_the_contract_and_the_service_accept_and_refuse_the_same_requests(request_):
    settings, disagreements, agreed = Settings(), [], {True: 0, False: 0}
    for path, names in fields_in(request_):
        for value in (*USUAL, *values_at_the_bounds(schema_of(names))):
            body = changed(request_, path, value)
            try:
                accepted, faults = bool(admit(json.dumps(body).encode(), settings)), ()
            except ProblemError as error:
                accepted, faults = False, error.faults
            if accepted == VALIDATOR.is_valid(body):
                agreed[accepted] += 1
            elif not (
                is_also_accepted(names, value)
                if accepted
                else all(BEYOND_A_SCHEMA.search(fault.detail) for fault in faults)
            ):
                disagreements.append(f"{path} = {value}: {faults}")
    assert not disagreements, "\n".join(disagreements)
    assert min(agreed.values()) > 30


def test_each_default_in_the_contract_is_the_one_that_applies():
    """Stating it changes nothing that the solver is given."""

    def solvers_form(request):
        problem = checked(load_problem(request))
        sectors = [(x.robust.rows([[5, 5]]), x.robust.samples) for x in problem.robust_limits[2:]]
        limits = [(x.value, x.per_subcarrier, x.antenna_gain) for x in problem.limits]
        users = problem.weights, problem.noise_powers, problem.user_errors, problem.objective
        return repr((problem.options, problem.radio, users, limits, sectors))

    compared = 0
    for request in VALID:
        request = (
            changed(request, ["radio"], {"snr_gap": 2, "bundle": 2})
            if "radio" in request
            else request
        )
        for path, names in fields_in(request):
            if default := re.search(r" Default (\S+)\.$", schema_of(names)["description"]):
                try:
                    left_out = solvers_form(changed(request, path, ABSENT))
                except ProblemError:
                    continue
                assert solvers_form(changed(request, path, json.loads(default[1]))) == left_out
                compared += 1
    assert compared > 20


@pytest.mark.parametrize(
    ("fields", "tolerance"),
    [({}, 1e-6), ({"objective": "max_min"}, 1e-4), ({"solver": {"method": "sipa"}}, 1e-3)],
)
def test_the_contract_gives_each_default_of_tolerance(fields, tolerance):
    problem = load_problem({"users": [{"channel": 1}], "total_power": 1} | fields)
    assert checked(problem).options.tolerance == tolerance
    assert f"{tolerance:g}" in schema_of(["solver", "tolerance"])["description"]


def test_a_new_field_needs_only_its_declaration():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Longer(requests.Request):
        retries: Annotated[int, field_types.whole("count them", ge=0, le=9), About("Tries.")] = 3

    usual = {"users": [{"channel": 1}], "total_power": 1}
    assert [requests.read_as(Longer, usual | x).retries for x in ({}, {"retries": "7"})] == [3, 7]
    with pytest.raises(ProblemError, match=r"^/retries: must be from 0 to 9, got 10: count them$"):
        requests.read_as(Longer, usual | {"retries": 10})
    with pytest.raises(ProblemError, match="'retries' belongs in the request's top level"):
        requests.read_as(Longer, usual | {"solver": {"retries": 1}})
    assert TypeAdapter(Longer).json_schema()["properties"]["retries"].items() >= {
        "type": "integer",
        "minimum": 0,
        "maximum": 9,
    }.items() | {("description", "Tries. Default 3.")}


def test_pydantic_checks_a_body_once(monkeypatch):
    adapter, checked_as = validation._adapter, []
    monkeypatch.setattr(validation, "_adapter", lambda x: checked_as.append(x) or adapter(x))
    admit(json.dumps(VALID[0]).encode(), Settings())
    assert checked_as == [requests.Request]
