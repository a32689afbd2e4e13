"""Element patterns, sub-arrays and tilt; means over the sky; and masks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.judge import sound
from tests.support.problems import gaussian, panel, rayleigh, toward
from tests.support.protections import Sector
from underlay import (
    AntennaArray,
    Direction,
    Element,
    ElevationMask,
    PrimaryUser,
    Problem,
    ProblemError,
    Subarray,
    User,
    evaluate,
    solve,
    verify,
)

COLUMN = Subarray(rows=3, spacing=0.7, tilt_deg=3)
MACRO = replace(panel(2, 2), element="3gpp", subarray=COLUMN, tilt_deg=6)
MACRO = replace(MACRO, positions=MACRO.positions * [1, 1, 4.2])


def heard(array, beams, *direction, **more):
    """The use of a limit in that direction, by beams [tx, stream]."""
    primary = PrimaryUser(direction=Direction(*direction, **more), interference_limit=1)
    user = User(np.ones(len(beams)))
    problem = Problem([user], primary_users=[primary], array=array, total_power=1)
    return evaluate(problem, [np.array(beams)]).constraints.primary_users[0].used


@pytest.mark.parametrize(
    ("fields", "angles", "gain_db"),
    [
        ({"element": "3gpp"}, (0, 0), 8),
        ({"element": "3gpp"}, (32.5, 0), 5),
        ({"element": "3gpp"}, (180, 0), -22),
        ({"element": "3gpp", "tilt_deg": 10}, (0, -42.5), 5),
        ({"element": Element(gain_dbi=5, elevation_beamwidth_deg=20)}, (0, 20), -7),
        ({"subarray": Subarray(rows=10, tilt_deg=7)}, (50, -7), 10),
        ({"subarray": Subarray(rows=10, tilt_deg=7), "tilt_deg": 5}, (0, -12), 10),
    ],
)
def test_one_antennas_gain(fields, angles, gain_db):
    assert heard(AntennaArray(columns=1, **fields), [[1]], *angles) == pytest.approx(
        10 ** (gain_db / 10)
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_peak_is_a_true_and_close_bound(seed):
    rng = np.random.default_rng(seed)
    widths = rng.choice([8, 65, 200], 2)
    element = Element(azimuth_beamwidth_deg=widths[0], elevation_beamwidth_deg=widths[1])
    array = replace(MACRO, element=element, tilt_deg=rng.choice([0, 6, 50]))
    azimuths = rng.uniform(-200, 200) + np.array([0, rng.choice([0, 5, 100])])
    elevations = np.minimum(rng.uniform(-60, 80) + np.array([0, rng.choice([1, 40])]), 90)
    beams, direction = gaussian(rng, 8, 2), Direction(azimuths, elevations)
    found = Sector(array, direction, False).peak(beams)
    assert found * (1 - 1e-12) <= heard(array, beams, azimuths, elevations) <= found * (1 + 1e-4)


def test_a_peak_beside_the_panels_pole():
    array = replace(MACRO, element=Element(elevation_beamwidth_deg=300), tilt_deg=40)
    beams, box = gaussian(np.random.default_rng(0), 8, 1), ((-4, 4), (50, 53))
    found = Sector(array, Direction(*box), False).peak(beams)
    assert found <= heard(array, beams, *box) < np.inf
    box = (-4, 4), (49, 53)
    assert heard(array, beams, *box) == pytest.approx(
        Sector(array, Direction(*box), False).peak(beams), 1e-3
    )


def test_the_whole_sphere_for_16_columns_and_8_rows():
    array = AntennaArray(columns=16, rows=8, element="3gpp", subarray=Subarray(rows=2), tilt_deg=6)
    level = heard(array, np.ones((128, 1)), (-180, 180), (-90, 90))
    assert level == pytest.approx(128**2 * 2 * 10**0.8, 1e-6)


@pytest.mark.parametrize("precoding", ["dpc", "linear", "rzf"])
def test_a_sector_holds_and_dpc_is_proven(precoding):
    problem = toward(rayleigh(0, 3, 1, 8, array=MACRO, precoding=precoding), (20, 40), (-8, 4))
    solution = sound(problem)
    assert solution.constraints.primary_users[1].used > 0.09
    assert (solution.status == "optimal") == (precoding == "dpc")


def test_the_shorthand_spaces_sub_arrays_and_numbers_either_way():
    beams, short = (
        gaussian(np.random.default_rng(0), 8, 1),
        {"positions": None, "polarisations": None},
    )
    array = replace(MACRO, columns=2, rows=2, cross_polarised=True, **short)
    level = heard(MACRO, beams, 20, 10)
    assert heard(array, beams, 20, 10) == pytest.approx(level)
    along_rows = beams.reshape(2, 2, 2)[..., ::-1].mT.reshape(8, 1)
    assert heard(replace(array, order="rows"), along_rows, 20, 10) == pytest.approx(level)


def test_the_mean_over_the_sphere_is_the_closed_form():
    array, beams = panel(4, 3, 1), gaussian(np.random.default_rng(0), 12, 2)
    coupling = np.sinc(2 * np.linalg.norm(array.positions[:, None] - array.positions, axis=2))
    level = heard(array, beams, (0, 360), (-90, 90), statistic="mean")
    assert level == pytest.approx(np.vdot(beams, coupling @ beams).real, 1e-9)


@pytest.mark.parametrize(
    "box", [((-180, 180), (0, 5)), ((-180, 180), (60, 90)), ((95, 110), 3), (10, (0, 30)), (5, 5)]
)
def test_a_mean_is_right_to_a_thousandth_for_any_beam(box):
    beams = gaussian(np.random.default_rng(0), 8, 3)
    matrix = Sector(MACRO, Direction(*box, gain=0.5), False).mean()
    beams[:, 0] = np.linalg.eigh(matrix)[1][:, -2]
    for beam in beams.T:
        level = heard(MACRO, beam[:, None], *box, gain=0.5, statistic="mean")
        assert level == pytest.approx(np.vdot(beam, matrix @ beam).real, 2e-4)


def test_a_mask_is_its_windows_and_is_proven_as_plain_limits():
    mask = ElevationMask(preset="wrc23", bandwidth_mhz=10)
    problem = rayleigh(0, 3, 2, 8, array=MACRO, elevation_mask=mask, noise_power=1, total_power=100)
    solution = solve(problem)
    windows = solution.constraints.primary_users[1:]
    assert_allclose(
        [10 * np.log10(1e3 * x.limit / 10) for x in windows], [27, 23, 19, 18, 16, 15, 15]
    )
    assert any(window.active for window in windows)
    assert (solution.status, solution.certificate.worst_cases) == ("optimal", None)
    assert verify(problem, solution) == []
    level = heard(MACRO, solution.precoding_matrix, (-180, 180), (20, 30), statistic="mean")
    assert windows[4].used == pytest.approx(level)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"element": {"azimuth_beamwidth_deg": 0}},
            "/array/element/azimuth_beamwidth_deg: must be",
        ),
        ({"element": "dipole"}, "/array/element: .*3gpp"),
        ({"subarray": {"rows": 10**6}}, "/array/subarray/rows: must be"),
        ({"rows": 10**6}, "/array: is 2 x 1e.06"),
        ({"subarray": {"rows": 3}, "spacing": 0.5}, "/array/spacing: .*overlap.* 1.5 wavelengths"),
        ({"tilt_deg": 96}, "/array/tilt_deg: "),
    ],
)
def test_an_impossible_panel_is_refused(fields, message):
    with pytest.raises(ProblemError, match=message):
        rayleigh(array={"columns": 2, "rows": 2} | fields)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"array": None}, "/array: is required, because /elevation_mask"),
        ({"noise_power": None}, "/noise_power: required, because /elevation_mask has"),
        ({"elevation_mask": {"preset": "wrc23", "bandwidth_mhz": 1e8}}, "MHz, not Hz"),
        (
            {"elevation_mask": {"edges_deg": [0], "dbm_per_mhz": 1, "bandwidth_mhz": 1}},
            "needs 2 rising",
        ),
        (
            {"array": {"columns": 4, "spacing": 40, "element": {"azimuth_beamwidth_deg": 1}}},
            "too long",
        ),
    ],
)
def test_a_wrong_mask_is_refused(fields, message):
    given = {"elevation_mask": {"preset": "wrc23", "bandwidth_mhz": 1}, "array": {"columns": 4}}
    with pytest.raises(ProblemError, match=message):
        rayleigh(**given | {"noise_power": 1} | fields)
