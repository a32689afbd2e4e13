"""Studies, through the library and the command. One user's rate is log2(1 + P |h|^2)."""

import csv
import json
import signal
import subprocess
import sys
import tracemalloc
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.io
import scipy.stats
from numpy.testing import assert_allclose

from tests.support.command import run
from tests.support.problems import gaussian, rayleigh, with_solver
from tests.support.service import COMMAND, eventually, free_port
from underlay import Problem, ProblemError, User, load_solution, save, solve, study, verify
from underlay_service.client import Client

pytestmark = pytest.mark.usefixtures("scratch")

H = gaussian(np.random.default_rng(0), 4, 6)  # [tx, draw]
RATES = np.log2(1 + np.outer((abs(H) ** 2).sum(axis=0), [1, 10, 100]))
LOW, HIGH = scipy.stats.ttest_1samp(RATES, 0).confidence_interval()


def rows(name):
    with open(name, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_means_intervals_and_files():
    sweep = {"precoding": ["dpc", "RZF"], "total_power": ["0 dB", 10, "20dB"]}
    found = study(H, "tx,draw", sweep=sweep)
    assert_allclose(found.values, np.stack([RATES, RATES], axis=1), 1e-6)
    assert_allclose(
        [found.mean - found.interval, found.mean + found.interval], [[LOW] * 2, [HIGH] * 2], 1e-6
    )
    assert (found.complete, found.statuses[0, :, 0].tolist()) == (True, ["optimal", "converged"])
    assert len(repr(found).splitlines()) <= 3
    assert found._repr_html_().count("<tr>") == 7
    assert not [x for x in psutil.Process().children() if "studies" in " ".join(x.cmdline())]

    for name in ("out.csv", "out.npz", "out.mat"):
        save(name, found)
    last = rows("out.csv")[-1]
    assert (last["draw"], last["precoding"], last["total_power_dB"]) == ("5", "rzf", "20.0")
    assert float(last["weighted_sum_rate"]) == float(last["rate 0"]) == pytest.approx(RATES[5, 2])
    for tree in (np.load("out.npz"), scipy.io.loadmat("out.mat", simplify_cells=True)):
        assert_allclose(tree["mean"], found.mean)
        assert (list(tree["precoding"]), list(tree["total_power_dB"])) == (
            ["dpc", "rzf"],
            [0, 10, 20],
        )
    (axes,) = found.plot().axes
    assert [line.get_label() for line in axes.lines] == ["dpc", "rzf"]
    assert_allclose(axes.lines[1].get_xydata(), np.c_[[0, 10, 20], RATES.mean(axis=0)], 1e-6)


def test_a_sweep_of_the_interference_limit_on_a_service(service):
    # With one antenna, the power is the smaller of its own limit and the primary user's.
    channels = np.array([[[2.0], [0.5]], [[1.0], [1.0]]])
    found = study(
        channels,
        "draw,user,tx",
        protect=1,
        total_power=8,
        sweep={"interference_limit": np.array([1, 4])},
        client=Client(service.url),
    )
    assert_allclose(found.values, np.log2([[17, 33], [2, 5]]), 1e-6)


def test_problems_that_differ_and_ids_that_a_spreadsheet_would_run():
    ids = ["=1+1", "007", "caf\u00e9\n@x"]
    users = [User(row, id=name) for row, name in zip(np.eye(3), ids, strict=True)]
    problems = (Problem(users[:n], total_power=n, objective="max_min") for n in (2, 3))
    found = study(problems, workers=1)
    assert_allclose(found.rates, [[1, 1, np.nan], [1, 1, 1]], 1e-3)
    save("out.csv", found)
    first, _ = rows("out.csv")
    assert list(first)[-3:] == [f"rate {name}" for name in ids]
    assert (float(first["max_min"]), first[f"rate {ids[2]}"]) == (pytest.approx(1, 1e-3), "")


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_what_is_done_is_kept_and_draws_are_read_as_needed(failure):
    asked = count()

    def endless():
        while next(asked) < 40:
            yield Problem([User([1])], total_power=3)
        raise failure

    def on_solution(draw, *_):
        assert next(asked) <= 2 * draw + 20

    if failure is KeyboardInterrupt:
        found = study(endless(), workers=1, on_solution=on_solution)
    else:
        with pytest.raises(OSError, match="solves that were done") as raised:
            study(endless(), workers=1, on_solution=on_solution)
        found = raised.value.study
    assert (found.complete, found.counts > 10, found.mean) == (False, True, pytest.approx(2))


def test_memory_does_not_grow_with_the_beams():
    problem, sizes = rayleigh(users=2, tx=32, primaries=0, band=(8,), precoding="rzf"), []
    tracemalloc.start()
    try:
        study(
            [problem] * 200,
            workers=1,
            on_solution=lambda *_: sizes.append(tracemalloc.get_traced_memory()[0]),
        )
    finally:
        tracemalloc.stop()
    assert min(sizes[150:190]) - min(sizes[20:60]) < 10 * solve(problem).precoding_matrix.nbytes


def test_a_stop_ends_a_long_solve_here_and_cancels_it_on_a_service(service):
    endless = with_solver(
        rayleigh(), method="sipa", tolerance=1e-15, max_iterations=10**9, time_limit_s=500
    )
    looks = count()
    assert not study(endless, should_stop=lambda: next(looks) > 3).complete
    cancelled = service.metric('jobs_ended_total{outcome="cancelled"}')
    study(
        endless, client=Client(service.url), should_stop=lambda: service.metric("jobs_running") > 0
    )
    eventually(lambda: service.metric('jobs_ended_total{outcome="cancelled"}') > cancelled)


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ({"axes": None}, "/axes: is required"),
        ({"axes": "tx,user"}, "name one axis draw"),
        ({"sweep": {"total_power": [1, 2]}}, "in one place"),
        ({"sweep": {"power": [1]}}, "total_power"),
        ({"sweep": {"precoding": ["dpc", "DPC"]}}, "once"),
        ({"sweep": {"interference_limit": [1, 2]}}, "no primary_users"),
        ({"sweep": {"precoding": ["rzf", "dpc"]}, "radio": "5g_nr"}, "cannot go with dpc"),
        ({"draws": np.where(H[1, 4] == H, np.nan, H)}, "draw 4"),
        ({"workers": 0}, "/workers"),
        ({"client": "http://127.0.0.1"}, r"Client\(url\)"),
    ],
)
def test_a_mistake_is_found_before_anything_is_solved(arguments, mend):
    with pytest.raises(ProblemError, match=mend) as raised:
        study(**{"draws": H, "axes": "tx,draw", "total_power": 1} | arguments)
    assert not hasattr(raised.value, "study")


def test_a_script_needs_no_main_guard():
    Path("mine.py").write_text(
        "import underlay\nprint(underlay.study([[1.0]], 'draw,tx', total_power=3).mean.round(3))"
    )
    assert subprocess.check_output([sys.executable, "mine.py"], text=True) == "2.0\n"


def test_one_command_gives_the_table_the_files_and_the_plot():
    np.save("h.npy", H.reshape(4, 2, 3))
    shown = run(
        "solve h.npy --axes tx,site,time --each site --each time --sweep total-power=0,10,...,20dB "
        "--precoding dpc,rzf -o out.csv -o out.npz --means means.csv --plot out.svg"
    ).stdout
    assert f"{RATES.mean(axis=0)[1]:.5g} +- {(HIGH - LOW)[1] / 2:.2g}" in shown
    assert [(row["site"], row["time"]) for row in rows("out.csv")[::6]][2:4] == [
        ("0", "2"),
        ("1", "0"),
    ]
    assert_allclose(np.load("out.npz")["values"][:, 0], RATES, 1e-6)
    assert_allclose(
        [float(row["interval_95"]) for row in rows("means.csv")[3:]], (HIGH - LOW) / 2, 1e-5
    )
    assert "total power, dB" in Path("out.svg").read_text()


def test_json_has_every_result_and_their_mean(service):
    np.save("h.npy", H)
    line = (
        "solve h.npy --axes tx,draw --each draw --index draw=1:4 --total-power 10 --json --url "
        f"{service.url}"
    )
    found = json.loads(run(line).stdout)
    assert found["mean_weighted_sum_rate"] == pytest.approx(RATES[1:4, 1].mean(), 1e-6)
    for draw, result in zip(range(1, 4), found["results"], strict=True):
        assert result["at"] == {"draw": draw}
        assert verify(Problem([User(H[:, draw])], total_power=10), load_solution(result)) == []
    run(line.replace(service.url, f"ftp://127.0.0.1:{free_port()}"), 4)


def test_a_missed_guarantee_in_any_draw_is_told():
    np.save("h.npy", H)
    least = np.median(RATES[:, 1])
    outcome = run(
        f"solve h.npy --axes tx,draw --each draw --total-power 10 --min-rate {least} --workers 1", 5
    )
    assert "3 infeasible, 3 optimal" in outcome.stdout
    assert "In 3 of 6 solves" in outcome.stderr


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        ("--sweep total-power=0:5:30dB", "0,5,...,30dB"),
        ("--sweep total-power=0,7,...,30dB", "must reach"),
        ("--sweep total-power=1,x", "--sweep total-power: 'x' is not a power"),
        ("--sweep 'total-power=0,5;1,5'", "decimal comma"),
        ("--sweep total-power=1,2 --total-power 3", "given twice"),
        ("--sweep totalpower=1,2", "'total-power'"),
        ("--sweep station-power=1,2 --total-power 1", "change nothing"),
        ("--total-power 1 -o out.json", "--json"),
        ("--total-power 1 --save-request out.json", "one problem"),
        ("--total-power 1 --each tx", "no other role"),
    ],
)
def test_a_mistake_in_the_command(flags, mend):
    np.save("h.npy", H)
    assert mend in run(f"solve h.npy --axes tx,draw --each draw {flags}", 2).stderr


def test_ctrl_c_keeps_what_is_done_and_leaves_no_process():
    np.save("h.npy", np.tile(H, 500))
    line = (
        "solve h.npy --axes tx,draw --each draw --sweep total-power=1,2,...,100 --json -o out.csv"
    )
    with open("out.json", "w") as out, open("said", "w") as said:
        process = subprocess.Popen([COMMAND, *line.split()], stdout=out, stderr=said)
    try:
        eventually(lambda: "left" in Path("said").read_text())
        family = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    finally:
        process.kill()
    found = json.loads(Path("out.json").read_text())
    assert (found["complete"], len(found["results"])) == (False, len(rows("out.csv")))
    assert found["results"][0]["sum_rate"] == pytest.approx(RATES[0, 0], 1e-6)
    assert family
    assert not any(child.is_running() for child in family)


@pytest.mark.parametrize("name", ["a;=2+2", "a\t=2+2", 'a",=2+2', "a =2+2", "a|b"])
def test_an_id_stays_one_quoted_heading(tmp_path, name):
    problem = Problem([User([1, 2], id=name)], total_power=1)
    save(tmp_path / "study.csv", study([problem]))
    headings = (tmp_path / "study.csv").read_text().splitlines()[0]
    assert next(csv.reader([headings]))[-1] == f"rate {name}"
    assert headings.endswith(',"rate ' + name.replace('"', '""') + '"')
