"""`underlay solve` and `underlay verify`, on files as researchers save them."""

import json
import math
import os
import pickle
import subprocess
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from tests.support.command import cells, rate, run, save_v73
from tests.support.problems import as_request, example_three, gaussian
from tests.support.service import COMMAND, free_port
from underlay import (
    AntennaArray,
    Direction,
    PrimaryUser,
    Problem,
    Radio,
    User,
    __version__,
    load_problem,
    solve,
)
from underlay_service.schema.examples import EXAMPLES

H = gaussian(np.random.default_rng(0), 3, 2, 4)  # [user, rx, tx]
G = gaussian(np.random.default_rng(1), 1, 4)
WEIGHTS = [2, 1, 0.5]


@pytest.fixture(autouse=True)
def _files(scratch, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(as_request(example_three())))
    np.save("h.npy", H)


def expected(channels=H, weights=WEIGHTS, primary=None):
    primaries = [] if primary is None else [PrimaryUser(channel=primary, interference_limit=1)]
    problem = Problem(list(map(User, channels, weights)), primary_users=primaries, total_power=10)
    return pytest.approx(solve(problem).weighted_sum_rate, 1e-6)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
@pytest.mark.parametrize(
    ("variables", "flags"),
    [
        ({"H": H.transpose(1, 2, 0)}, "--axes rx,tx,user"),
        ({"H": H.transpose(1, 2, 0), "snr": np.ones((1, 1))}, "--axes 'RX, TX, User, drop'"),
        ({"H": cells(H)}, "--axes rx,tx"),
        ({"H": cells([2 * H.T, H.T])}, "--axes tx,rx,user --cell 1"),
        ({"data": {"H": H, "G": G}}, "--variable data.H --axes user,rx,tx"),
    ],
)
def test_mat_files(save, variables, flags):
    save("h.mat", variables)
    assert rate(f"h.mat {flags} --total-power 10dB --weights 2,1,.5") == expected()


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_cells_of_different_sizes_and_primary_users_from_a_variable(save):
    mixed = [H[0], H[1, :1], H[2]]
    save("h.mat", {"H": cells(mixed), "g": G.T})
    flags = (
        "--axes rx,tx --primary-variable g --primary-axes tx --interference-limit '0 dB' "
        "--weights '2 1 0.5'"
    )
    assert rate(f"h.mat {flags} --total-power 10") == expected(mixed, primary=G)


def test_other_axes_and_primary_users_among_the_receivers():
    wide = gaussian(np.random.default_rng(2), 2, 6, 5, 2, 4)
    np.savez("site.npz", H=wide, positions=np.ones((5, 3)))
    flags = (
        "site.npz --variable H --axes time,subcarrier,user,rx,tx --index time=1 --users 0:3 "
        "--primary-users 1 --interference-limit 1 --total-power 10"
    )
    band = wide[1, 2:5].swapaxes(0, 1)
    assert rate(f"{flags} --index subcarrier=2:5") == expected(band[[0, 2]], [1, 1], band[1])
    assert rate(f"{flags} --index subcarrier=2") == expected(band[[0, 2], 0], [1, 1], band[1, 0])


def test_conjugation_shows_in_the_beams():
    np.save("one.npy", np.array([1, 1j]))
    for flag, ratio in (("", -1j), ("--conjugate", 1j)):
        run(f"solve one.npy --axes tx --total-power 1 {flag} -o out.npz")
        beam = np.load("out.npz")["users/0/beamformers"][:, 0]
        assert beam[1] / beam[0] == pytest.approx(ratio)


@pytest.mark.parametrize(
    "variables", [{"H": H, "G": G}, {"H": cells(H)}, {"H": np.ones((1, 8, 4, 2))}]
)
def test_without_a_layout_it_shows_shapes_and_commands_that_run(variables):
    scipy.io.savemat("my file.mat", variables)
    said = run("solve 'my file.mat'", 2).stderr
    assert any(
        shape in said for shape in ("H: 3x2x4", "a cell array of 3 (each 2x4)", "H: 1x8x4x2")
    )
    commands = [
        line.removeprefix("  underlay ")
        for line in said.splitlines()
        if line.startswith("  underlay ")
    ]
    assert commands
    assert all("optimal" in run(command).stdout for command in commands)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_no_pickle_is_loaded(tmp_path):
    np.save("objects.npy", cells([Trap()]), allow_pickle=True)
    np.savez("objects.npz", H=cells([Trap()]))
    (tmp_path / "raw.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "objects.npz", "raw.npy"):
        assert "ickles are never loaded" in run(f"solve {name} --axes tx --total-power 1", 2).stderr
    assert not (tmp_path / "unpickled").exists()


ARRAY = "h.npy --axes user,rx,tx"


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ("missing.json", "No such file"),
        (".", "directory"),
        ("request.json --axes tx", "is a request"),
        ("request.json --total-power 1,5", "decimal comma"),
        ("request.json --output out.csv", ".npz"),
        ("request.json --output nowhere/out.json", "folder"),
        ("request.json --output request.json", "overwrite"),
        ("request.json --time-limit -1", "--time-limit: must be more than 0"),
        ("h.npy --axes rx,tx", "3 axes, but 2"),
        ("h.npy --axes time,rx,tx", "--index time=0"),
        ("h.npy --axes users,rx,tx", "Write user"),
        ("h.npy --axes user,rx,antenna", "named tx"),
        (ARRAY, "--total-power: give --total-power, --per-antenna-power or both"),
        (f"{ARRAY} --total-power 30dBm", "--noise-power: required, because --total-power"),
        (f"{ARRAY} --total-power 1 --weights 1,5,2,5,3", "not a comma"),
        (f"{ARRAY} --total-power 1 --weights '1,5 2 3'", "decimal comma"),
        (f"{ARRAY} --total-power 1 --primary-users 3", "counted from 0 to 2"),
        (f"{ARRAY} --total-power 1 --primary-users 2", "--interference-limit"),
        (f"{ARRAY} --total-power 1 --interference-limit 1", "protect no one"),
        (f"{ARRAY} --total-power 1 --index time=0", "that --axes names"),
        (f"{ARRAY} --total-power 1 --variable G", "h: 3x2x4"),
    ],
)
def test_a_mistake_names_its_mend(arguments, mend):
    outcome = run(f"solve {arguments}", 2)
    assert mend in outcome.stderr
    assert outcome.stdout == ""


@pytest.mark.parametrize(
    ("name", "content", "mend"),
    [
        ("a.mat", b"# Created by Octave 7", "save -v7"),
        ("a.mat", b"MATLAB 5.0", "damaged"),
        ("a.npz", b"PK\x03", "damaged"),
        ("a.npy", b"", "not a NumPy"),
    ],
)
def test_files_that_cannot_be_read(tmp_path, name, content, mend):
    (tmp_path / name).write_bytes(content)
    assert mend in run(f"solve {name}", 2).stderr


def test_the_table_is_in_decibels_and_ids_stay_text(tmp_path):
    request = {
        "users": [{"id": "[red]\x1b[2J", "channel": [1e-6, 0, 0]}],
        "total_power": "30 dBm",
        "noise_power": "-110 dBm",
    }
    (tmp_path / "one.json").write_text(json.dumps(request), encoding="utf-16")
    (row,) = (line for line in run("solve one.json").stdout.splitlines() if "[red]" in line)
    assert row.split() == [r"[red]\x1b[2J", "1", f"{math.log2(101):.4g}", "30.00", "1", "20.0"]


def test_every_output_holds_the_result(tmp_path):
    solution = solve(example_three())
    for name in ("out.json", "out.npz", "out.mat"):
        run(f"solve request.json --output {name}")
    matlab = scipy.io.loadmat("out.mat", simplify_cells=True)
    assert_allclose(
        np.load("out.npz")["users/1/covariance"], solution.users[1].covariance, atol=1e-9
    )
    assert_allclose(matlab["users"][1]["beamformers"], solution.users[1].beamformers, atol=1e-9)
    assert_allclose(matlab["rates"], [user.rate for user in solution.users])
    assert (
        matlab["status"] == json.loads((tmp_path / "out.json").read_text())["status"] == "optimal"
    )
    assert json.loads(run("solve request.json --plot out.svg --json").stdout)["history"] is None
    assert "uniform linear array" in (tmp_path / "out.svg").read_text()


def test_exit_codes_here_and_on_a_service(service):
    assert rate(f"request.json --url {service.url} --precoding RZF") == pytest.approx(
        rate("request.json --precoding rzf")
    )
    assert "time_limit_s" in run("solve request.json --time-limit 1e-9", 3).stderr
    assert "http://" in run(f"solve request.json --url ftp://127.0.0.1:{free_port()}", 4).stderr


def test_the_installed_command_reads_stdin_and_shows_progress(tmp_path):
    arguments = "solve - --json --method sipa --tolerance 1e-15 --time-limit 2.5"
    done = subprocess.run(
        [COMMAND, *arguments.split()],
        input=(tmp_path / "request.json").read_text(),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, json.loads(done.stdout)["status"]) == (3, "stopped")
    assert "Solving: iteration" in done.stderr


def test_verify(tmp_path):
    run(f"solve {ARRAY} --total-power 10 --save-request q.json --output r.json")
    assert "Verified" in run("verify q.json r.json").stdout
    assert "request comes first" in run("verify q.json q.json", 2).stderr
    assert "--save-request" in run("verify h.npy r.json", 2).stderr
    assert "do not fit" in run("verify request.json r.json", 1).stdout
    result = json.loads((tmp_path / "r.json").read_text())
    result["users"][0]["stream_powers"][0] *= 2
    (tmp_path / "job.json").write_text(json.dumps({"result": result}))
    findings = run("verify q.json job.json", 1).stdout
    assert "total_power is broken" in findings
    assert "covariance of users[0]" in findings


def test_an_objective_with_slots_is_shown_saved_drawn_and_verified():
    flags = "--objective max-min --time-sharing --min-rate 0.5 --save-request r.json"
    shown = run(f"solve request.json {flags} -o out.json --plot out.png").output
    assert "optimal (dpc): max_min" in shown
    assert "slots, with shares" in shown
    assert "max_min is" in run("verify r.json out.json").output
    run("solve r.json -o out.npz")
    run("solve r.json -o out.mat")
    assert np.load("out.npz")["slots/0/users/0/beamformers"].shape == (5, 3)
    assert scipy.io.loadmat("out.mat", simplify_cells=True)["objective"]["name"] == "max_min"


def test_a_missed_guarantee_has_its_own_exit_code():
    said = run("solve request.json --min-rate 50 --save-request r.json -o out.json", code=5).output
    assert "No transmitter can meet" in said
    assert "no transmitter can meet the guarantees" in run("verify r.json out.json").output
    assert (
        "given 2 times for 5 users" in run("solve request.json --min-rate 1 --min-rate 2", 2).output
    )
    assert (
        "--max-rate: goes only with"
        in run("solve request.json --objective max_min --max-rate 1", 2).output
    )


def saved(flags):
    run(f"solve {flags} --save-request saved.json --output result.json")
    assert "Verified" in run("verify saved.json result.json").stdout
    return load_problem("saved.json")


def test_flags_for_protections_and_the_radio():
    flags = (
        "--total-power 10 --primary-users 2 --error-variance 0.01 --outage-probability 0.05 "
        "--sector -40:-30 --sector-elevation 0:5 --sector-gain -3dB --array 2x1x2 --spacing 0.6 "
        "--interference-limit 2 --interference-limit 3 --precoding rzf --radio 5g_nr "
        "--radio weight_bits=12 --user-error-variance 0.02"
    )
    problem = Problem(
        [User(h, error_variance=0.02) for h in H[:2]],
        primary_users=[
            PrimaryUser(
                channel=H[2], interference_limit=2, error_variance=0.01, outage_probability=0.05
            ),
            PrimaryUser(direction=Direction((-40, -30), (0, 5), "-3 dB"), interference_limit=3),
        ],
        array=AntennaArray(columns=2, spacing=0.6, cross_polarised=True),
        total_power=10,
        precoding="rzf",
        radio=Radio(preset="5g_nr", weight_bits=12),
    )
    assert_allclose(solve(saved(f"{ARRAY} {flags}")).rates, solve(problem).rates)
    shown = run("solve saved.json --plot out.svg").stdout
    assert all(words in shown for words in ("(5% outage)", "(-40 to -30 deg)", "12-bit weights"))
    assert "a protected sector" in Path("out.svg").read_text()


def test_errors_are_learnt_from_the_moment_before():
    moments = H + 0.1 * gaussian(np.random.default_rng(3), 3, *H.shape)
    np.save("moving.npy", moments)
    flags = "moving.npy --axes time,user,rx,tx --total-power 10 --ageing time --precoding rzf"
    problem = saved(f"{flags} --index time=2 --primary-users 0 --interference-limit 1")
    for receiver, change in zip(
        [*problem.primary_users, *problem.users], moments[2] - moments[1], strict=True
    ):
        assert_allclose(receiver.error_covariance, change.conj().T @ change / 2)
    assert "--index time=1: with --each" in run(f"solve {flags} --each time", 2).stderr


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        (
            "--sector 350:10 --array 4 --interference-limit 1",
            "350:370 for the way through 0, or 10:350 for the way through 180",
        ),
        ("--array 4 --panel element.gain_dbi=99", "--panel gain_dbi: must be from"),
        ("--array 4 --mask wrc23", "--mask bandwidth_mhz: is required"),
        ("--served-by 1", "--served-by: needs stations"),
        ("--output beams.pcap", "weight_format to oran_bfp"),
        ("--radio 5g_nr", "--radio: cannot go with dpc"),
        ("--radio bits=9", "weight_bits"),
        ("--radio weight_bits=3 --precoding rzf", "--radio weight_bits: must be from 6"),
        ("--sector 10:20 --interference-limit 1", "--array: is required"),
        ("--sector 20:10 --array 4 --interference-limit 1", "--sector: runs from 20"),
        ("--sector 10:20 --array 4", "--interference-limit"),
        ("--array 3", "--array: is 3 x 1 x 1"),
        ("--outage-probability 0.01", "protect no one"),
        ("--station-power 1", "needs --stations"),
        ("--subcarriers 8", "--subcarriers: goes with taps"),
        ("--means m.csv", "is for a study"),
    ],
)
def test_no_flag_is_dropped(flags, mend):
    assert mend in run(f"solve {ARRAY} --total-power 1 {flags}", 2).stderr


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_solved_drawn_and_within_its_limits(name):
    assert name in run("example").stdout
    Path("example.json").write_text(run(f"example {name}").stdout)
    said = run("solve example.json --plot out.svg -o result.json").stderr
    assert [line for line in said.splitlines() if not line.startswith("Solving: ")] == []
    assert "Verified" in run("verify example.json result.json").stdout


def test_version():
    assert (
        run("--version").stdout
        == f"underlay {version('underlay')}\n"
        == f"underlay {__version__}\n"
    )


def test_the_last_of_a_repeated_flag_wins_with_a_warning():
    np.save("one.npy", [3, 4j])
    done = run("solve one.npy --axes tx --total-power 5 --total-power 10 --json")
    assert json.loads(done.stdout)["sum_rate"] == pytest.approx(np.log2(251))
    assert "Warning: --total-power is given 2 times, and the last counts" in done.stderr


def test_a_panel_a_mask_and_the_fronthaul_by_flags():
    np.save("panel.npy", 1e-6 * gaussian(np.random.default_rng(0), 2, 4))
    run(
        "solve panel.npy --axes user,tx --total-power 30dBm --noise-power=-111dBm --array 2x2 "
        "--panel element=3gpp --panel subarray.rows=3 --panel order=rows --mask edges_deg=0,5,90 "
        "--mask dbm_per_mhz=27,15 --mask bandwidth_mhz=0.36 --sector 10:20 --sector-statistic mean "
        "--interference-limit 1 --precoding rzf --radio 5g_nr --radio weight_format=oran_bfp "
        "--save-request q.json -o r.json -o r.mat -o r.pcap --plot r.svg"
    )
    problem = load_problem("q.json")
    assert (problem.array.subarray.rows, problem.elevation_mask.dbm_per_mhz) == (3, [27, 15])
    assert "EIRP against elevation" in Path("r.svg").read_text()
    run("verify q.json r.json")


def test_each_user_is_served_by_its_strongest_stations():
    np.save("sites.npy", np.array([[1, 3], [5j, 1]])[..., None] * np.ones(2))
    flags = "sites.npy --axes user,bs,tx --stations bs --station-power 1 --served-by 1"
    assert run(f"solve {flags}", 2).stderr.count("--served-by: cannot go with dpc") == 1
    run(f"solve {flags} --precoding linear --save-request q.json")
    assert [x.served_by for x in load_problem("q.json").users] == [["station 1"], ["station 0"]]
