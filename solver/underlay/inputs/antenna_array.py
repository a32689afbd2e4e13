"""`array`: where the transmit antennas are, for limits toward a direction."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.inputs.field_types import REAL_ARRAY, flag, number, one_or_more, read_by, whole
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record, value_or_default
from underlay.inputs.units import ends
from underlay.linalg import FloatArray, IndexArray
from underlay.protection.antennas import Antennas

# In wavelengths: a line of 256 antennas fits. The work on a sector grows with it.
LARGEST_APERTURE = 128
# Half a wavelength at 1.5 GHz, in metres. No radio's antennas are this close in wavelengths.
_CLOSEST = 0.1
_SHORTHAND = ("columns", "rows", "spacing", "cross_polarised")


def _label(given: Any) -> str | float:
    if not (isinstance(given, str | int | float) and given == given):
        raise ValueError("must hold a number or a text for each antenna, such as 0 or 1")
    return given


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class AntennaArray(Record):
    """The transmit antennas: positions, or a panel in the y-z plane that faces azimuth 0. A
    panel's antennas go down each column in turn, toward +y, and then again for the second
    polarisation."""

    positions: Annotated[
        ArrayLike | None, REAL_ARRAY, About("[Nt][3]: x, y and z, in wavelengths.")
    ] = None
    polarisations: Annotated[
        ArrayLike | None,
        one_or_more(read_by(_label, {"type": ["number", "string"]})),
        About("[Nt]: a label for each position. Without it, all have one polarisation."),
    ] = None
    columns: Annotated[int | None, whole(ge=1), About("Of a panel or a line.", default=1)] = None
    rows: Annotated[int | None, whole(ge=1), About("Of a panel.", default=1)] = None
    spacing: Annotated[
        float | tuple[float, float] | None,
        one_or_more(number("it is in wavelengths", gt=0), most=2),
        About("In wavelengths: one, or horizontal and vertical.", default=0.5),
    ] = None
    cross_polarised: Annotated[
        bool | None, flag(), About("Two antennas in each place.", default=False)
    ] = None


def read_array(reader: Reader, given: AntennaArray, antennas: int | None) -> Antennas | None:
    before = len(reader.faults)
    shorthand = [name for name in _SHORTHAND if getattr(given, name) is not None]
    if antennas is None:
        return None
    if given.positions is None and given.polarisations is None and shorthand:
        pointer, (positions, labels) = "/array/spacing", _panel(reader, given, antennas)
    elif given.positions is None or shorthand:
        reader.fault("/array", "give either positions and polarisations, or columns and rows")
    else:
        pointer = "/array/positions"
        positions = reader.read(pointer, partial(_positions, antennas), given.positions)
        labels = reader.read(
            "/array/polarisations", partial(_labels, antennas), given.polarisations
        )
    if len(reader.faults) > before:
        return None
    return reader.read(pointer, lambda x: _plausible(x, labels), positions)


def antennas_of(given: AntennaArray, count: int) -> Antennas:
    """Of an array that is known to be valid."""
    antennas = read_array(Reader(), given, count)
    assert antennas is not None
    return antennas


def _positions(antennas: int, given: ArrayLike) -> FloatArray:
    positions = np.array(given, complex, ndmin=2)
    if positions.shape != (antennas, 3) or positions.imag.any():
        hint = "; it looks transposed" * (positions.shape == (3, antennas))
        raise ValueError(
            f"has shape {list(positions.shape)}, but needs a real [x, y, z] for each of the "
            f"{antennas} transmit antennas; cross-polarised ones repeat their position{hint}"
        )
    return positions.real


def _labels(antennas: int, given: Any) -> IndexArray:
    if given is None:
        return np.zeros(antennas, np.intp)
    listed = np.array(given, object, ndmin=1).tolist()
    if len(listed) != antennas:
        raise ValueError(
            f"has {len(listed)} labels for {antennas} transmit antennas: give one each"
        )
    kinds = list(dict.fromkeys(listed))
    if len(kinds) > 3:
        raise ValueError(
            f"has {len(kinds)} different labels, but there are at most 3 polarisations"
        )
    return np.array([kinds.index(label) for label in listed], np.intp)


def _panel(reader: Reader, given: AntennaArray, antennas: int) -> tuple[FloatArray, IndexArray]:
    columns, rows, spacing, crossed = (value_or_default(given, name) for name in _SHORTHAND)
    layers, (horizontal, vertical) = 2 if crossed else 1, ends(spacing)
    if columns * rows * layers != antennas:
        reader.fault(
            "/array",
            f"is {columns:g} x {rows:g} x {layers} (columns, rows, polarisations), but there are "
            f"{antennas} transmit antennas: match them, with cross_polarised if need be",
        )
        return np.zeros((0, 3)), np.zeros(0, np.intp)
    layer, column, row = np.indices((layers, columns, rows)).reshape(3, -1)
    across, down = column - (columns - 1) / 2, row - (rows - 1) / 2
    return np.stack([0 * across, across * horizontal, -down * vertical], axis=1), layer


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
