"""A valid request with one value swapped for a nasty one is solved or refused, and never crashes.

Generated requests seldom get past the shape checks; these start beyond them.
"""

import numpy as np
import orjson
import pytest

from tests.support.judge import leaves
from tests.support.mutations import mutants, places
from tests.support.problems import as_request, rayleigh
from underlay import ProblemError, solve
from underlay.documents import requests, results
from underlay_service.schema import responses
from underlay_service.schema.admission import admit
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

VALID = {
    "users": [
        {"id": "a", "channel": {"re": [[1, 0.5]], "im": [[0, 1]]}, "weight": 2, "noise_power": 1},
        {"channel": as_request(rayleigh(rx=1, tx=2, band=(2,)))["users"][0]["channel"]},
    ],
    "primary_users": [
        {"h_o": ["1j", 1], "interference_limit": 1, "scope": "subcarrier", "error_variance": 0.1},
        {"covariance": {"re": [[1, 0], [0, 0]]}, "interference_limit": "3 dB"},
    ],
    "total_power": 4,
    "per_antenna_power": [3, 3],
    "precoding": "dpc",
    "solver": {"method": "newton", "tolerance": 1e-3, "max_iterations": 20, "time_limit_s": 5},
    "output": {"covariances": True, "arrays": "json", "history": True},
}


@pytest.mark.parametrize("path", list(places(VALID))[1:], ids=lambda path: "/".join(map(str, path)))
def test_one_nasty_value(path):
    settings, accepted, refused = Settings(), 0, 0
    # The precodings share the reading, so they take turns.
    valid = VALID | {"precoding": ("dpc", "linear")[len(str(path)) % 2]}
    for body in [orjson.dumps(valid), *mutants(valid, path)]:
        try:
            payload = admit(body, settings).payload
        except ProblemError:
            refused += 1
            continue
        accepted += 1
        order = requests.read(orjson.loads(payload))
        answer = dumps(results.document(solve(order.problem), order.output))
        parsed = responses.Result.model_validate_json(answer)
        assert parsed.certificate is not None, body
        assert all(np.max(c.used) <= c.limit + 1e-25 for c in leaves(parsed.constraints)), body
    # Any entry of a channel may be 0, -1 or 0.5.
    entry = path[:3] == ("users", 0, "channel") and len(path) == 6
    assert accepted >= 1 + 3 * entry
    assert refused
