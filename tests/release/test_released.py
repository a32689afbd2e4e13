"""Each release's names, signatures, routes, flags and results still hold."""

import json
from functools import cache
from pathlib import Path

import pytest

from tests.release.surface import rates, surface

RECORDS = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}
todays_rates = cache(rates)
SENT = ("Request", "EvaluationRequest", "UserWithBeams")


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.fixture(params=RECORDS)
def release(request):
    return RECORDS[request.param]


def test_no_name_route_flag_or_field_is_gone(release, today):
    gone = [
        (owner, name)
        for owner, names in release["names"].items()
        for name in names
        if name not in today["names"].get(owner, [])
    ]
    assert gone == []


def test_every_call_still_binds_the_same_way(release, today):
    for path, old in release["signatures"].items():
        new = today["signatures"][path]
        positional = [name for name, kind, _ in old if kind != "KEYWORD_ONLY"]
        assert [name for name, kind, _ in new if kind != "KEYWORD_ONLY"][
            : len(positional)
        ] == positional, path
        defaults = {name: default for name, _, default in new}
        for name, _, default in old:
            kept = defaults.pop(name)
            assert default in ("required", kept), (path, name)
        assert "required" not in defaults.values(), path


def test_requests_need_no_more_and_answers_promise_no_less(release, today):
    for model, old in release["required"].items():
        new = set(today["required"][model])
        if model in SENT or model.endswith("Input"):
            assert new <= set(old), model
        else:
            assert new >= set(old), model


@pytest.mark.parametrize(
    ("commit", "name"), [(commit, name) for commit in RECORDS for name in RECORDS[commit]["rates"]]
)
def test_a_released_request_gets_its_result_or_a_better_one(commit, name):
    new = todays_rates(name)
    for precoding, rate in RECORDS[commit]["rates"][name].items():
        assert new[precoding] >= rate * (1 - 1e-6), precoding
        # A proven optimum cannot get better either.
        assert precoding != "dpc" or new[precoding] <= rate * (1 + 1e-6)
