"""The library as numpy people use it: one array in, one matrix out, and files."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.problems import (
    as_request,
    gaussian,
    protected,
    rayleigh,
    toward,
    with_rates,
    with_widths,
)
from underlay import (
    PrimaryUser,
    Problem,
    ProblemError,
    SolverOptions,
    User,
    ageing_error,
    evaluate,
    load_problem,
    load_solution,
    save,
    solve,
    verify,
)

H = gaussian(np.random.default_rng(0), 3, 5, 2, 4)  # [user, subcarrier, rx, tx]


class Tensor:
    """As torch's are with a gradient: numpy cannot take them unless they are forced."""

    def __init__(self, values):
        self._values = np.array(values)

    def numpy(self, *, force=False):
        assert force
        return self._values

    def __array__(self, *_, **__):
        raise RuntimeError("it requires grad")

    detach = resolve_conj = __array__


def test_a_problem_from_one_array():
    problem = Problem.from_array(
        H.transpose(0, 2, 3, 1)[None].conj(),
        "batch, user, rx, tx, subcarrier",
        conjugate=True,
        weights=[2, 1],
        protect=-2,
        interference_limit="0 dB",
        primary_users=[PrimaryUser(h_o=np.ones(4), interference_limit=2)],
        total_power=10,
    )
    assert_array_equal([user.channel for user in problem.users], H[::2])
    assert [user.weight for user in problem.users] == [2, 1]
    assert_array_equal(problem.primary_users[0].channel, H[1])
    assert [primary.interference_limit for primary in problem.primary_users] == ["0 dB", 2]


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ({"axes": "user,rx,tx"}, r"names 3 axes, but the shape is \[3, 5, 2, 4\]"),
        ({"axes": "user,time,rx,tx"}, "time has 5 entries"),
        ({"axes": 3}, "expected names"),
        ({"channels": "h.npy"}, "expected an array"),
        ({"weights": [1, 2]}, "2 values for 3"),
        ({"protect": [3], "interference_limit": 1}, "from 0 to 2"),
        ({"protect": [True, False, False], "interference_limit": 1}, "positions"),
        ({"protect": 1}, "give both"),
        ({"weight": 2}, "did you mean 'weights'"),
        ({"axes": "user,subcarrier,iq,tx", "parts": "iq"}, "complex already"),
    ],
)
def test_a_mistake_in_it(arguments, mend):
    with pytest.raises(ProblemError, match=mend):
        Problem.from_array(
            **{"channels": H, "axes": "user,subcarrier,rx,tx", "total_power": 1} | arguments
        )


def test_tensors_go_wherever_arrays_and_numbers_do():
    def stated(wrap):
        return Problem(
            [User(wrap(H[0]), wrap(2.0)), User([wrap(row) for row in H[1]], min_rate=wrap(0.5))],
            primary_users=[PrimaryUser(channel=wrap(H[2]), interference_limit=wrap(1))],
            total_power=wrap([10.0]),
            per_antenna_power=wrap([4.0] * 4),
            noise_power=wrap(0.5),
            solver=SolverOptions(tolerance=wrap(1e-3)),
        )

    problem, plain = (
        stated(Tensor),
        stated(lambda same: same[0] if isinstance(same, list) and len(same) == 1 else same),
    )
    assert as_request(problem) == as_request(plain)
    solution = solve(plain)
    found = evaluate(
        problem, Tensor(solution.precoding_matrix), encoding_order=solution.encoding_order
    )
    assert_allclose(found.rates, solution.rates)
    assert_array_equal(ageing_error(Tensor(H[0]), Tensor(H[1])), ageing_error(H[0], H[1]))
    assert (
        len(
            Problem.from_array(
                Tensor(H), "user,subcarrier,rx,tx", weights=Tensor([1, 2, 3]), total_power=1
            ).users
        )
        == 3
    )


@pytest.mark.parametrize("band", [(), (2,)])
def test_the_precoding_matrix_gives_the_rates(band):
    problem = with_widths(rayleigh(tx=6, band=band, precoding="linear"), [1, 2, 1])
    solution = solve(problem)
    matrix, owners = solution.precoding_matrix, solution.column_owners
    assert (matrix.shape, owners.tolist()) == ((*band, 6, 4), [0, 1, 1, 2])
    for index, user in enumerate(problem.users):
        heard = user.channel @ matrix
        others = heard[..., owners != index]
        with_own, without = (
            np.linalg.slogdet(np.eye(heard.shape[-2]) + x @ x.conj().mT)[1] for x in (heard, others)
        )
        assert np.mean(with_own - without) / np.log(2) == pytest.approx(solution.rates[index])
    assert_allclose(evaluate(problem, matrix[..., ::-1], owners=owners[::-1]).rates, solution.rates)
    assert_allclose(evaluate(problem, matrix).rates, solution.rates)
    assert evaluate(problem, matrix[..., :1], owners=[0]).rates[1:].tolist() == [0, 0]


def test_a_square_matrix_is_read_only_as_asked():
    problem, matrix = (
        Problem([User([1, 0]), User([0, 1])], total_power=99),
        np.array([[3, 0], [1, 2]]),
    )
    with pytest.raises(ProblemError, match=r"two ways.*owners=.*list\(beams\)"):
        evaluate(problem, matrix)
    assert_allclose(evaluate(problem, matrix, owners=range(2)).rates, np.log2([10, 3]))
    assert_allclose(evaluate(problem, list(matrix)).rates, np.log2([5.5, 5]))
    wide = Problem([User([1, 0, 0]), User([0, 1, 0])], total_power=99)
    rows = np.array([[3, 0, 0], [1, 2, 0]])
    for beams in (rows, rows.T):
        assert_allclose(evaluate(wide, beams).rates, np.log2([5.5, 5]))
    with pytest.raises(ProblemError, match="for each of 2 columns"):
        evaluate(problem, matrix, owners=[0, 2])


def test_with_time_sharing_each_slot_has_its_matrix():
    problem = rayleigh(objective="max_min", time_sharing=True, precoding="rzf")
    solution = solve(problem)
    with pytest.raises(ValueError, match="slots"):
        _ = solution.precoding_matrix
    slot = solution.slots[0]
    assert_allclose(evaluate(problem, slot.precoding_matrix).rates, slot.rates)


PROBLEMS = {
    "sector": lambda: toward(rayleigh(band=(2,), scope="subcarrier", history=True), (10, 20)),
    "radius": lambda: protected(rayleigh(per_antenna_power=3), error_radius=0.1),
    "radio": lambda: rayleigh(band=(2,), precoding="rzf", radio={"preset": "5g_nr"}),
    "slots": lambda: with_rates(rayleigh(objective="max_min", time_sharing=True), 0.1),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_what_is_saved_loads_whole(name, tmp_path):
    problem = PROBLEMS[name]()
    solution = solve(problem)
    save(tmp_path / "request.json", problem)
    assert as_request(load_problem(tmp_path / "request.json")) == as_request(problem)
    texts = []
    for file in (tmp_path / "result.json", tmp_path / "result.NPZ"):
        save(file, solution)
        loaded = load_solution(file)
        assert verify(problem, loaded) == []
        assert_array_equal(loaded.rates, solution.rates)
        save(tmp_path / "again.json", loaded)
        texts.append((tmp_path / "again.json").read_text())
    assert texts[0] == texts[1]
    assert load_solution({"result": json.loads(texts[0])}).status == solution.status


@pytest.mark.parametrize(
    ("content", "mend"),
    [
        (
            '{"users": [{"channel": [1]}], "total_power": 1, "total_power": 2}'.encode("utf-16"),
            "repeated",
        ),
        ('{"users": [{"id": "\u00e9\u00e9\u00e9"}], "total_power": 1,5}'.encode(), "decimal comma"),
        (b'{"users": [{"channel": [1], "weight": null}]}', "/users/0/weight: is null"),
        (b"[" * 9999, "nested"),
        (b"MATLAB 5.0", "from_array"),
    ],
)
def test_a_wrong_file_names_its_cause(content, mend, tmp_path):
    (tmp_path / "request.json").write_bytes(content)
    with pytest.raises(ProblemError, match=mend):
        load_problem(tmp_path / "request.json")


@pytest.mark.parametrize(
    ("top", "user", "mend"),
    [
        ({"min_rate": 1}, {}, "'min_rate' belongs in a user$"),
        ({"weights": [1]}, {}, "'weight' belongs in a user$"),
        ({"tolerance": 1}, {}, "belongs in solver$"),
        ({}, {"total_power": 1}, "top level$"),
        ({}, {"noise_variance": 1}, "did you mean 'noise_power'"),
        ({}, {"min_sinr": 1}, "expected one of"),
        ({}, {"avg_rate": 1}, "expected one of"),
        ({}, {"minRate": 1}, "did you mean 'min_rate'"),
        ({"noise_power_dbm": -90}, {}, 'The unit goes in its value, as in "10 dBm"'),
        ({"snr": 10}, {}, "expected one of"),
    ],
)
def test_an_unknown_field_gets_no_nonsense(top, user, mend):
    with pytest.raises(ProblemError, match=mend):
        load_problem({"users": [{"channel": [1]} | user], "total_power": 1} | top)


def test_a_wrong_type_is_named():
    problem = rayleigh()
    for call, mend in (
        (lambda: solve(as_request(problem)), "load_problem"),
        (lambda: solve(H), r"array of shape \[3, 5, 2, 4\]"),
        (lambda: Problem(H, total_power=1), "from_array"),
        (lambda: solve(problem, on_progress=True), "expected a function"),
        (lambda: evaluate(solve(problem), problem), "expected an underlay.Problem"),
        (lambda: evaluate(problem, None), "expected a Solution, a precoding matrix"),
        (lambda: verify(problem, {}), "load_solution"),
        (lambda: save(problem, "a.json"), "name comes first"),
        (lambda: save("a.csv", problem), r"must end in \.json"),
        (lambda: load_solution(as_request(problem)), "/status: is required"),
    ):
        with pytest.raises(ProblemError, match=mend):
            call()


def test_reprs_are_short_and_ids_stay_text_in_a_notebook():
    problem = rayleigh(users=100, tx=16, band=(4,), per_antenna_power=[1] * 16, precoding="rzf")
    problem = replace(problem, users=[replace(user, id="<b>$x$") for user in problem.users])
    solution = solve(problem)
    parts = [*problem.users[:1], *problem.primary_users, solution.users[0], solution.constraints]
    for each in (
        problem,
        solution,
        evaluate(problem, solution),
        solve(rayleigh()).certificate,
        *parts,
    ):
        assert (repr(each).count("\n") < 5, len(repr(each)) < 400) == (True, True), repr(each)
    assert "100 users x 2 rx x 16 tx, 4 subcarriers" in repr(problem)
    assert f"{solution.weighted_sum_rate:.6g}" in repr(solution)
    table = solution._repr_html_()
    assert ("&lt;b&gt;" in table, "$x$" in table, "and 70 more" in table) == (True, False, True)


@pytest.mark.parametrize(
    ("channel", "fields", "warning"),
    [
        (1e-6 * H[0], {}, "Give noise_power"),
        (1e-6 * H[0], {"noise_power": 1}, None),
        (1e-6 * H[0], {"total_power": "130 dB"}, None),
        (H[0], {"total_power": "-40 dB"}, None),
        (np.ones((4, 1)), {}, "4 receive antennas for 1"),
        (np.ones((2, 16, 12)), {}, "16 receive antennas for 12"),
        (np.ones((2, 16, 52)), {}, "on 2 subcarriers"),
        (np.ones((4, 2)), {}, None),
        (np.ones((16, 64)), {}, None),
    ],
)
def test_input_that_is_surely_not_meant_is_solved_with_a_warning(channel, fields, warning):
    warnings = solve(Problem([User(channel)], **{"total_power": 10} | fields)).warnings
    assert [warning in text for text in warnings] == [True] * bool(warning)
