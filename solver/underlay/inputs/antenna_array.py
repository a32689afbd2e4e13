"""`array`: where the transmit antennas are, for limits toward a direction."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.inputs.arrays import finite_complex
from underlay.inputs.reader import Reader
from underlay.inputs.records import ARRAY
from underlay.inputs.units import parse_numbers, parse_whole, quote
from underlay.linalg import FloatArray, IndexArray
from underlay.protection.antennas import Antennas

# In wavelengths: a line of 256 antennas fits. The work on a sector grows with it.
LARGEST_APERTURE = 128
# Half a wavelength at 1.5 GHz, in metres. No radio's antennas are this close in wavelengths.
_CLOSEST = 0.1
_SHORTHAND = ("columns", "rows", "spacing", "cross_polarised")


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class AntennaArray:
    """Either positions, [tx, xyz] in wavelengths, with a label for each antenna's polarisation;

    or a panel of columns and rows in the y-z plane, facing azimuth 0. Its antennas go down each
    column in turn, toward +y, and then again for the second polarisation. spacing is one number,
    or the horizontal and the vertical; it defaults to 0.5.
    """

    positions: ArrayLike | None = field(default=None, metadata=ARRAY)
    polarisations: ArrayLike | None = None
    columns: int | None = None
    rows: int | None = None
    spacing: float | tuple[float, float] | None = None
    cross_polarised: bool | None = None


def read_array(reader: Reader, given: AntennaArray, antennas: int | None) -> Antennas | None:
    before = len(reader.faults)
    shorthand = [name for name in _SHORTHAND if getattr(given, name) is not None]
    if given.positions is None and given.polarisations is None and shorthand:
        pointer, (positions, labels) = "/array/spacing", _panel(reader, given, antennas)
    elif given.positions is None or shorthand:
        reader.fault("/array", "give either positions and polarisations, or columns and rows")
    else:
        pointer = "/array/positions"
        positions = reader.read(pointer, lambda x: _positions(x, antennas), given.positions)
        labels = reader.read(
            "/array/polarisations", lambda x: _labels(x, antennas), given.polarisations
        )
    if len(reader.faults) > before or antennas is None:
        return None
    return reader.read(pointer, lambda x: _plausible(x, labels), positions)


def antennas_of(given: AntennaArray, count: int) -> Antennas:
    """Of an array that is known to be valid."""
    antennas = read_array(Reader(), given, count)
    assert antennas is not None
    return antennas


def _positions(given: object, antennas: int | None) -> FloatArray:
    positions = np.atleast_2d(finite_complex(given))
    if positions.shape != (antennas or len(positions), 3) or positions.imag.any():
        hint = "; it looks transposed" * (positions.shape == (3, antennas))
        raise ValueError(
            f"has shape {list(positions.shape)}, but needs a real [x, y, z] for each of the "
            f"{antennas} transmit antennas; cross-polarised ones repeat their position{hint}"
        )
    return positions.real


def _labels(given: Any, antennas: int | None) -> IndexArray:
    if given is None:
        return np.zeros(antennas or 0, np.intp)
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    if antennas and len(listed) != antennas:
        raise ValueError(
            f"has {len(listed)} labels for {antennas} transmit antennas: give one each"
        )
    if not all(isinstance(label, str | int | float) and label == label for label in listed):
        raise ValueError("must hold a number or a text for each antenna, such as 0 or 1")
    kinds = list(dict.fromkeys(listed))
    if len(kinds) > 3:
        raise ValueError(
            f"has {len(kinds)} different labels, but there are at most 3 polarisations"
        )
    return np.array([kinds.index(label) for label in listed], np.intp)


def _panel(
    reader: Reader, given: AntennaArray, antennas: int | None
) -> tuple[FloatArray, IndexArray]:
    columns, rows = (
        1 if value is None else reader.read(f"/array/{name}", parse_whole, value)
        for name, value in (("columns", given.columns), ("rows", given.rows))
    )
    spacing = (
        [0.5]
        if given.spacing is None
        else reader.read("/array/spacing", parse_numbers, given.spacing)
    )
    if given.cross_polarised not in (None, True, False):
        reader.fault(
            "/array/cross_polarised", f"expected true or false, got {quote(given.cross_polarised)}"
        )
    if spacing is not None and min(spacing) <= 0:
        reader.fault("/array/spacing", "must be more than 0, in wavelengths")
    layers = 2 if given.cross_polarised else 1
    if None not in (columns, rows, spacing, antennas):
        if min(columns, rows) > 0 and columns * rows * layers == antennas:
            layer, column, row = np.indices((layers, columns, rows)).reshape(3, -1)
            across, down = column - (columns - 1) / 2, row - (rows - 1) / 2
            return np.stack([0 * across, across * spacing[0], -down * spacing[-1]], axis=1), layer
        reader.fault(
            "/array",
            f"is {columns:g} x {rows:g} x {layers} (columns, rows, polarisations), but there are "
            f"{antennas} transmit antennas: match them, with cross_polarised if need be",
        )
    return np.zeros((0, 3)), np.zeros(0, np.intp)


def _plausible(positions: FloatArray, labels: IndexArray) -> Antennas:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    if distances.max() > LARGEST_APERTURE:
        raise ValueError(
            f"makes an aperture of {distances.max():.4g} wavelengths, and the limit is "
            f"{LARGEST_APERTURE}: check that the unit is the wavelength"
        )
    neighbours = (labels[:, None] == labels) & (distances > 0)
    if (usual := np.median(distances.min(axis=1, where=neighbours, initial=np.inf))) < _CLOSEST:
        raise ValueError(
            f"puts neighbouring antennas {usual:.3g} apart, which looks like metres: divide by "
            "the wavelength"
        )
    if ((labels[:, None] == labels) & (distances == 0)).sum() > len(labels):
        raise ValueError(
            "puts two antennas of one polarisation in one place, where they could cancel in "
            "every direction: label them in polarisations"
        )
    return Antennas(positions, labels)
