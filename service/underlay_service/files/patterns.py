"""What a solution radiates, against azimuth and against elevation."""

import numpy as np
from matplotlib.axes import Axes

from underlay import AntennaArray, Direction, Problem, Solution
from underlay.hosting import (
    ComplexArray,
    FloatArray,
    antennas_of,
    checked,
    ends,
    parse_ratio,
    protected_by,
    slots_of,
)
from underlay_service.wording import decibels

_MOST_LABELS = 24
_FLOOR_DB = -70
# Of the curve under a mask: points in elevation, and in each one's mean over the azimuth.
_ELEVATIONS, _AZIMUTHS = 181, 360


def against_azimuth(axes: Axes, problem: Problem, solution: Solution) -> None:
    """The beam pattern, at the elevation of the first sector."""
    source = checked(problem)
    antennas = antennas_of(problem.array or AntennaArray(columns=source.antennas), source.antennas)
    spans = [
        [ends(way.azimuth_deg), ends(way.elevation_deg)]
        for way in (primary.direction for primary in problem.primary_users)
        if way is not None and way.statistic == "peak"
    ]
    elevation = float(np.mean(spans[0][1])) if spans else 0.0
    # A flat array's back mirrors its front.
    front = not (np.ptp(antennas.positions[:, 0]) or antennas.element)
    front = front and all(max(map(abs, x)) <= 90 for x, _ in spans)
    degrees = np.linspace(-1, 1, 1441) * (90 if front else 180)
    steering = antennas.rows(np.c_[degrees, np.full_like(degrees, elevation)])
    power = _radiated(steering, _beams(solution))
    axes.plot(degrees, [max(_FLOOR_DB, decibels(share)) for share in power / (power.max() or 1)])
    for (first, last), (low, high) in spans:
        for turn in (-720, -360, 0, 360, 720) if low <= elevation <= high else ():
            axes.axvspan(
                first + turn, last + turn, color="tab:red", alpha=0.2, label="a protected sector"
            )
    for given, primary in list(zip(problem.primary_users, source.primaries, strict=False))[
        :_MOST_LABELS
    ]:
        if given.direction is None:
            peak = degrees[_radiated(steering, _fewest(primary.roots[0].conj())).argmax()]
            axes.axvline(
                peak, color="tab:red", linestyle="--", label="a primary user's main direction"
            )
    if marks := dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)):
        axes.legend(marks.values(), marks, loc="lower left")
    shown = (
        f"at {elevation:g} degrees of elevation"
        if problem.array
        else "assuming a uniform linear array"
    )
    axes.set(
        title=f"Beam pattern, {shown}",
        xlabel="azimuth, degrees",
        ylabel="dB from the peak",
        xlim=degrees[[0, -1]],
    )


def _fewest(rows: ComplexArray) -> ComplexArray:
    """With the same covariance."""
    return np.linalg.qr(rows.reshape(-1, rows.shape[-1])).R


def _beams(solution: Solution) -> ComplexArray:
    """Rows with the covariance of all that is sent, over the band and in the mean over time."""
    return _fewest(
        np.concatenate([x.share**0.5 * _fewest(x.precoding_matrix.mT) for x in slots_of(solution)])
    )


def _radiated(steering: ComplexArray, beams: ComplexArray) -> FloatArray:
    return np.asarray((np.abs(steering @ beams.T) ** 2).sum(axis=(1, 2)))


def windows_of(problem: Problem) -> dict[int, Direction]:
    """By their place among the primary users: the band's means over the first one's azimuths."""
    means = {
        at: x.direction
        for at, x in enumerate(protected_by(problem))
        if x.direction and x.direction.statistic == "mean" and x.scope == "band"
    }
    spans = [ends(x.azimuth_deg) for x in means.values()]
    return {at: x for at, x in means.items() if ends(x.azimuth_deg) == spans[0]}


def against_elevation(axes: Axes, problem: Problem, solution: Solution) -> None:
    """The mean EIRP over the mask's azimuths, with each window's mean and limit."""
    source, windows, beams = checked(problem), windows_of(problem), _beams(solution)
    assert problem.array is not None
    antennas = antennas_of(problem.array, source.antennas)
    unit, offset = ("dBm", 30) if source.physical_units else ("dB", 0)
    first, last = ends(next(iter(windows.values())).azimuth_deg)
    azimuths = first + (last - first) * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    spans = np.array([ends(window.elevation_deg) for window in windows.values()])
    elevations = np.linspace(max(spans.min() - 20, -90), min(spans.max() + 20, 90), _ELEVATIONS)
    rows = (antennas.rows(np.c_[azimuths, np.full(_AZIMUTHS, x)]) for x in elevations)
    levels = [offset + decibels(float(_radiated(each, beams).mean())) for each in rows]
    axes.plot(elevations, levels, color="tab:blue", label="mean over the azimuth")
    for name, label, colour in (("limit", "mask", "tab:red"), ("used", "window's mean", "black")):
        heights = [
            offset
            + decibels(getattr(solution.constraints.primary_users[at], name) / parse_ratio(x.gain))
            for at, x in windows.items()
        ]
        axes.hlines(
            heights, spans[:, 0], spans[:, 1], colour, "-" if name == "limit" else "--", label=label
        )
    axes.set(
        title="EIRP against elevation", xlabel="elevation, degrees", ylabel=f"{unit} over the band"
    )
    axes.legend()
