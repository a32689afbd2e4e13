"""`underlay track`, and aligning estimates."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.support.command import rate, run
from tests.support.moving import Rays
from underlay import ageing_error

pytestmark = pytest.mark.usefixtures("scratch")
FLAGS = (
    "--axes time,user,subcarrier,rx,tx --total-power 400 --primary-users 3 --interference-limit 4"
    " --outage-probability 0.01"
)


def recording(moments, **options):
    rays = Rays(0, 4, turn=options.pop("turn", 0.6))
    return np.array([rays.sounded(at, **options) for at in range(moments)])


def test_a_recording_is_replayed_beside_no_prediction(service):
    savemat("walk.mat", {"H": recording(40)})
    found = json.loads(run(f"track walk.mat {FLAGS} --json --plot walk.png").stdout)
    ours, held = (np.array(found[x]["levels"]) > 1 for x in ("tracker", "no_prediction"))
    assert ours.mean() < 0.05 < 0.5 < held.mean()
    assert Path("walk.png").read_bytes().startswith(b"\x89PNG")
    printed = run(f"track walk.mat {FLAGS} --url {service.url}").stdout
    assert f"{np.mean(found['tracker']['delivered']):.2f}" in printed


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"walk.npy {FLAGS} --late 3", "has 3 moments"),
        (f"walk.npy {FLAGS} --period 5ms", "--period"),
        (f"walk.npy {FLAGS} --objective max_min", "--objective"),
        (f"walk.npy {FLAGS} --speed 3", "simulated street"),
        ("walk.npy", "--axes"),
        ("--axes user,tx", "name one"),
    ],
)
def test_mistakes(line, said):
    np.save("walk.npy", recording(3))
    assert said in " ".join(run(f"track {line}", 2).output.split())


def test_a_new_phase_and_timing_are_no_ageing():
    still = Rays(0, 1).true(0)[0]
    later = still * np.exp(1j * (2 + 0.3 * np.arange(4)))[:, None, None]
    assert_allclose(ageing_error(still, later, align=True), 0, atol=1e-20)
    with pytest.warns(UserWarning, match="align=True"):
        assert_allclose(ageing_error(still, later), ageing_error(still, later, align=False))

    np.save("still.npy", still := recording(2, turn=0))
    np.save("turned.npy", still * np.array([1, -1j])[:, None, None, None, None])
    line = f"{FLAGS} --ageing time --index time=1 --precoding rzf"
    assert "--align" in run(f"solve turned.npy {line}").stderr
    assert rate(f"turned.npy {line} --align") == pytest.approx(rate(f"still.npy {line}"), 0.01)
