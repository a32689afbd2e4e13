"""From FAPI's soundings to block floating point, and its bytes as Wireshark reads them."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import hard_problems as hard
from tests.support.judge import assert_sendable, sound
from tests.support.problems import protected, rayleigh, with_rates
from underlay import (
    Problem,
    ProblemError,
    Radio,
    Tracker,
    User,
    evaluate,
    load_solution,
    save,
    solve,
    srs_channel,
    verify,
)


def in_blocks(problem, bits=9, **fields):
    radio = replace(problem.radio or Radio(), weight_bits=bits, weight_format="oran_bfp", **fields)
    return replace(problem, radio=radio)


BAND = rayleigh(0, 3, 2, 6, band=(5,), precoding="linear", total_power=300, radio=Radio(bundle=2))


@pytest.mark.parametrize("bits", [6, 9, 12, 16])
def test_wireshark_reads_every_weight(bits, program, tmp_path):
    solution = sound(in_blocks(BAND, bits))
    save(path := tmp_path / "beams.pcap", solution)
    names = ("ru_port_id", "startPrbc", "numPrbc", "bfwI", "bfwQ")
    command = [program("tshark"), "-r", path, "-T", "fields"]
    command += [word for name in names for word in ("-e", f"oran_fh_cus.{name}")]
    command += ["-e", "_ws.expert.message"]
    sent = [columns.T[columns.any(axis=0)] for columns in solution.precoding_matrix]
    decoded = [np.zeros_like(beams) for beams in sent]
    for line in subprocess.check_output(command, text=True).splitlines():
        line, _, remark = line.rpartition("\t")
        assert re.fullmatch(r"|extlen signalled .* padding.*", remark)
        layer, first, count, real, imaginary = (np.array(x.split(","), float) for x in line.split())
        for prb in range(int(first[0]), int(first[0] + count[0])):
            # Wireshark divides by full scale, and may show padding as one more weight.
            decoded[prb][int(layer[0])] = (real[:6] + 1j * imaginary[:6]) * 2 ** (bits - 1)
    expected = np.concatenate(sent) / solution.weight_unit
    assert_array_equal(np.concatenate(decoded).round(), expected.round())


@pytest.mark.parametrize("bits", [9, 16])
def test_it_keeps_nearly_the_rate_of_scaled_weights(bits):
    problem = protected(BAND, error_variance=0.002, outage_probability=0.01)
    scaled = solve(replace(problem, radio=Radio(bundle=2, weight_bits=bits)))
    assert sound(in_blocks(problem, bits)).weighted_sum_rate > 0.97 * scaled.weighted_sum_rate


@pytest.mark.parametrize("seed", range(18))
def test_hard_problems(seed):
    problem = hard.hard_problem(seed, precoding=("linear", "zero_forcing", "rzf")[seed % 3])
    sound(in_blocks(hard.with_protections(problem, seed) if seed % 2 else problem, 6 + seed % 11))


@pytest.mark.parametrize("objective", ["weighted_sum_rate", "min_power", "max_min"])
@pytest.mark.parametrize("time_sharing", [False, True])
def test_guarantees_are_met(objective, time_sharing):
    problem = rayleigh(1, 3, 1, 6, precoding="rzf", total_power=100, time_sharing=time_sharing)
    assert sound(in_blocks(with_rates(problem, 2, objective=objective))).status == "converged"


def test_a_beam_too_weak_for_the_smallest_exponent_is_dropped():
    users = [User([1, 0]), User([0, 1e7])]
    problem = Problem(users, total_power=1, precoding="rzf", radio=Radio(max_stream_rate=2))
    assert sound(in_blocks(problem)).rates[0] > 0.99


def test_evaluate_and_verify_know_the_format(tmp_path):
    problem = in_blocks(BAND)
    solution, scaled = solve(problem), solve(replace(BAND, radio=Radio(bundle=2, weight_bits=9)))
    assert "oran_bfp" in evaluate(problem, scaled).radio_faults[0]
    assert (
        "oran_weights"
        in verify(problem, replace(solution, weight_unit=2 * solution.weight_unit))[0]
    )
    for name in ("result.json", "result.npz"):
        save(tmp_path / name, solution)
        loaded = load_solution(tmp_path / name)
        assert [x.oran_weights for x in loaded.users] == [x.oran_weights for x in solution.users]
        assert verify(problem, loaded) == []
    two = in_blocks(Problem([User([1, 0]), User([0, 1])], total_power=1e12, precoding="rzf"), 14)
    for strong, feasible in ((4 * 8191, True), (8 * 8191, False), (2 * 8191 + 1, False)):
        assert evaluate(two, [[strong, 0], [1, 2]]).feasible == feasible


@pytest.mark.parametrize("scope", ["band", "subcarrier"])
def test_the_tracker_sends_it(scope):
    problem = in_blocks(protected(BAND, scope=scope))
    trackers = Tracker(problem), Tracker(BAND if scope == "band" else protected(BAND, scope=scope))
    for at in range(30):
        for tracker in trackers:
            tracker.observe(
                at / 200,
                [x.channel for x in BAND.users],
                [BAND.primary_users[0].h_o.conj()[:, None]],
            )
        beams, unrounded = (tracker.precode(at / 200) for tracker in trackers)
    assert_sendable(believed := trackers[0].problem(at / 200), beams)
    judged = evaluate(believed, beams.precoding_matrix, owners=beams.column_owners)
    assert judged.feasible
    assert (beams.rates <= judged.rates).all()
    assert beams.rates.sum() > 0.95 * unrounded.rates.sum()


def test_what_a_fronthaul_cannot_carry_is_refused(tmp_path):
    with pytest.raises(ProblemError, match="/radio/weight_bits: is required"):
        replace(BAND, radio=Radio(weight_format="oran_bfp"))
    with pytest.raises(ProblemError, match="/radio/weight_format: needs 256 words"):
        in_blocks(rayleigh(tx=255, precoding="rzf"), 16)
    with pytest.raises(ProblemError, match="weight_format to oran_bfp"):
        save(tmp_path / "beams.pcap", solve(BAND))


@pytest.mark.parametrize("kind", ["i1", "<i2"])
def test_an_srs_report_becomes_a_channel(kind):
    iq = np.random.default_rng(0).integers(-128, 128, (2, 4, 3, 2)).astype(kind)
    channel, full_scale = srs_channel(iq, "-40 dB"), -np.iinfo(kind).min
    assert channel.shape == (3, 2, 4)
    assert channel[2, 1, 3] == pytest.approx(complex(*iq[1, 3, 2]) / full_scale / 100)
    assert_allclose(srs_channel(iq.tobytes(), 1e-4, shape=(2, 4, 3), prg_size=2)[::2], channel)
    assert_allclose(srs_channel(iq.tolist(), 1e-4, bits=8 * iq.itemsize), channel)


@pytest.mark.parametrize(
    ("iq", "more", "message"),
    [
        (bytes(10), {}, "/shape: is required"),
        (bytes(10), {"shape": (1, 2, 2)}, "/iq: has 10 bytes.* 8 at 8 bits or 16 at 16"),
        (np.zeros((1, 2, 2, 2)), {}, "/iq: has float64"),
        (np.zeros((1, 2, 2, 2), int), {}, "/bits: is required"),
        (np.full((1, 2, 2, 2), 200), {"bits": 8}, "do not fit 8 bits"),
        (np.zeros((2, 2, 3), "i2"), {}, "/iq: has shape"),
    ],
)
def test_a_wrong_report_is_refused(iq, more, message):
    with pytest.raises(ProblemError, match=message):
        srs_channel(iq, 1, **more)
