"""Each compiled kernel against the numpy function that it stands for; and how they are loaded."""

import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.problems import as_request, example_three, protected, rayleigh, with_rates
from tests.support.service import Service, environment, eventually, is_running
from underlay import ProblemError, dispatch, solve
from underlay.compiled import choice
from underlay.linalg import adjoint


def gram(rows):
    return adjoint(rows) @ rows


def received(found, *_):
    beams = found.filters @ found.whitener
    return [gram(found.whitener), found.canceller, beams, *found[3:-1]]


def steps(equations, point, *_):
    guess = equations.predictor()
    move = equations.corrector(1e-3 * point.value, np.ones(1), guess, 0.7)
    longest = equations.longest_step(guess, roughly=True), equations.longest_step(move)
    return [equations.error, *longest, move.covariances[0], move.duals[0], *move[2:]]


def separated(found, *_):
    ((beams, receivers, sinrs),) = found
    heard = np.sqrt(sinrs)[..., None]
    return [sinrs, gram(beams), (heard * receivers).mT @ (heard * beams).conj()]


def means(found, gains, *_):
    level, points, weights = found
    return [level, (weights / (1 - points * gains[:, :1])).real.sum(axis=1)]


def early_step(found, *given):
    """Near the optimum a step is a tiny difference of large terms, and so mostly their rounding."""
    *_, gap, _ = given
    return [*found[:2], min(found[2], 1)] if gap > 1e-4 else []


# What is the same whichever root, phase or path of integration was chosen.
INVARIANTS = {
    "receive": received,
    "linearise": steps,
    "receive_streams": separated,
    "added_power": means,
    "whitener": lambda found, *_: [gram(found)],
    "eigh": lambda found, *_: [found[0], found[1] * found[0][..., None, :] @ adjoint(found[1])],
    "diagonalised": lambda found, *_: [
        found[1],
        found[0] * found[1][..., None, :] @ adjoint(found[0]),
    ],
    "harmless": lambda found, *_: found[:1],
    "newton_step": early_step,
}


def test_each_kernel_gives_what_its_numpy_function_does(monkeypatch):
    choice.load()
    calls = Counter()

    def compared(function, kernel):
        def both(*arguments):
            if (found := kernel(*arguments)) is not None:
                token, name = dispatch.in_use.set(None), function.__name__
                view = INVARIANTS.get(name, lambda x, *_: x if isinstance(x, tuple) else [x])
                pairs = view(found, *arguments), view(function(*arguments), *arguments)
                for ours, theirs in zip(*pairs, strict=True):
                    assert_allclose(ours, theirs, atol=1e-6 * np.abs(theirs).max(), err_msg=name)
                dispatch.in_use.reset(token)
                calls[function] += 1
            return found

        return both

    monkeypatch.setenv("UNDERLAY_KERNELS", "compiled")
    monkeypatch.setattr(
        dispatch, "KERNELS", {x: compared(x, y) for x, y in dispatch.KERNELS.items()}
    )
    band = rayleigh(1, 3, 2, 12, band=(3,), per_antenna_power=2)
    for problem in (
        example_three(),
        rayleigh(0, 30, 1, 4),
        band,
        protected(band, scope="subcarrier"),
        protected(
            rayleigh(2, 6, 2, 6, precoding="rzf"), error_variance=0.01, outage_probability=0.01
        ),
        with_rates(example_three(time_sharing=True), least=1),
    ):
        solve(problem)
    assert set(calls) == set(dispatch.KERNELS)


def test_the_setting_chooses_and_the_result_says(monkeypatch):
    for wanted in ("numpy", "compiled"):
        monkeypatch.setenv("UNDERLAY_KERNELS", wanted)
        assert solve(example_three()).kernels == wanted
    monkeypatch.setenv("UNDERLAY_KERNELS", "fast")
    with pytest.raises(ProblemError, match=r"UNDERLAY_KERNELS .* auto, compiled, numpy"):
        solve(example_three())


def test_two_cores_give_the_same_answer():
    problem = rayleigh(0, 8, 4, 32, band=(48,))
    assert_array_equal(*(solve(problem, threads=x).precoding_matrix for x in (1, 2)))


def test_one_solve_loads_nothing_and_many_change_over():
    choice.load()
    code = """
import sys, time, underlay as u
problem, end = u.Problem([u.User([1, 2])], total_power=3), time.monotonic() + 60
print(u.solve(problem).kernels, "numba" in sys.modules)
while (kernels := u.solve(problem).kernels) == "numpy" and time.monotonic() < end:
    time.sleep(0.1 * ("numba" in sys.modules))
print(kernels)"""
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment(kernels="auto"))
    assert printed.split() == [b"numpy", b"False", b"compiled"]


def test_processes_that_start_together_compile_once_for_each_processor(tmp_path):
    code = """from underlay.kernels.tracker.loading import load_rows
print(len(load_rows.stats.cache_misses))"""

    def start(**more):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | more
        return subprocess.Popen([sys.executable, "-c", code], env=variables, stdout=subprocess.PIPE)

    assert sum(int(x.communicate()[0]) for x in [start() for _ in range(3)]) == 1
    assert int(start(NUMBA_CPU_NAME="generic").communicate()[0]) == 1


def test_the_service_serves_while_another_process_compiles(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "cache"))
    with Service(folder, kernels="auto", direct_solvers=0) as service:
        (compiler,) = eventually(lambda: service.children("worker")[0].children())
        assert service.solve(as_request(example_three()))["kernels"] == "numpy"
    eventually(lambda: not is_running(compiler))
