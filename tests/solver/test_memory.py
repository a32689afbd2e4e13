import tracemalloc

import pytest

from tests.support.problems import (
    protected,
    rayleigh,
    toward,
    with_deep_primaries,
    with_errors,
    with_solver,
    with_widths,
)
from underlay import Radio, solve
from underlay.hosting import checked, estimate_bytes
from underlay.methods.newton import memory
from underlay.model.size import Size


def measured_peak(problem):
    solve(rayleigh())
    tracemalloc.start()
    try:
        solve(problem)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "problem",
    [
        rayleigh(0, 16, 4, 64, 4, band=(12,), per_antenna_power=0.18),
        rayleigh(0, 4, 2, 8, 3, band=(600,), scope="subcarrier"),
        rayleigh(0, 8, 2, 16, 2, band=(60,), per_antenna_power=0.7, precoding="linear"),
        rayleigh(0, 2, 2, 64, band=(30,), per_antenna_power=0.18, precoding="linear"),
        rayleigh(0, 4, 2, 8, 60, band=(40,), scope="subcarrier", precoding="linear"),
        rayleigh(0, 2, 1, 200, 40, band=(8,)),
        rayleigh(0, 300, 4, 32, 2, band=(10,), precoding="rzf"),
        rayleigh(0, 300, 4, 32, 2, band=(10,), precoding="zero_forcing"),
        rayleigh(0, 8, 2, 16, 40, band=(200,), total_power=1e-2, precoding="rzf"),
        with_deep_primaries(rayleigh(0, 4, 2, 32, band=(20,)), [32] * 30, (20,), limit=100),
        with_deep_primaries(rayleigh(0, 2, 1, 64, band=(100,), precoding="rzf"), [20], limit=0),
        with_widths(rayleigh(0, 1, 1, 16, band=(20,), precoding="linear"), [1] * 40 + [16]),
        protected(rayleigh(0, 4, 2, 12, 2, band=(12,)), error_radius=0.3),
        protected(rayleigh(0, 4, 2, 32, 2, band=(30,), precoding="rzf"), error_radius=0.3),
        protected(rayleigh(0, 4, 2, 16, band=(30,)), error_variance=0.01, outage_probability=0.01),
        with_solver(rayleigh(0, 20, 2, 32, band=(20,)), method="sipa", max_iterations=2),
        rayleigh(0, 16, 4, 64, 4, band=(30,), precoding="rzf", radio="5g_nr"),
        rayleigh(0, 8, 2, 16, band=(90,), scope="subcarrier", precoding="linear", radio="5g_nr"),
        rayleigh(0, 8, 2, 32, band=(99,), precoding="zero_forcing", radio=Radio(bundle=2)),
        with_errors(rayleigh(0, 8, 2, 32, band=(10,), precoding="linear"), error_variance=0.01),
        rayleigh(
            0,
            6,
            2,
            16,
            band=(100,),
            objective="max_min",
            time_sharing=True,
            solver={"tolerance": 3e-3},
        ),
        rayleigh(0, 8, 2, 32, band=(60,), objective="max_min", precoding="rzf", radio="5g_nr"),
    ],
)
def test_the_estimate_covers_the_measured_peak_without_wasting_the_limit(problem):
    peak = measured_peak(problem)
    assert peak <= estimate_bytes(checked(problem)) <= 8 * peak


def test_the_estimate_covers_the_search_of_a_sector():
    problem = toward(rayleigh(0, 4, 2, 16, 0, band=(2,)), [-180, 180], [0, 10], scope="subcarrier")
    assert measured_peak(problem) <= estimate_bytes(checked(problem)) <= 2**28


def test_the_estimate_follows_the_precoding():
    problem = rayleigh(0, 1000, 4, 64, 2, precoding="rzf")
    assert estimate_bytes(checked(problem)) < 100 * 2**20


def test_a_working_set_without_room_still_ends_in_a_proof(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_ALLOWANCE_BYTES", 0)
    monkeypatch.setattr(memory, "_ALLOWANCE", 1)
    problem = with_solver(rayleigh(0, 4, 8, 16, total_power=100), tolerance=1e-5)
    assert not memory.NewtonMemory(Size.of(checked(problem))).fits([4], newton=True)
    assert solve(problem).status == "optimal"
