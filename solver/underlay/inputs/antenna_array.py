"""`array`: where the transmit antennas are and how they radiate, for limits toward a direction."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.inputs.elements import (
    ELEMENT_PRESETS,
    TILT,
    Element,
    Subarray,
    read_element,
    read_subarray,
)
from underlay.inputs.field_types import (
    REAL_ARRAY,
    choice,
    flag,
    number,
    one_or_more,
    read_by,
    record,
    whole,
)
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record, value_or_default
from underlay.inputs.units import ends
from underlay.linalg import FloatArray, IndexArray
from underlay.protection.antennas import Antennas, ElementColumn

# In wavelengths: a line of 256 antennas fits. The work on a sector grows with it.
LARGEST_APERTURE = 128
# Half a wavelength at 1.5 GHz, in metres. No radio's antennas are this close in wavelengths.
_CLOSEST = 0.1
_USUAL_SPACING = 0.5
_SHORTHAND = ("columns", "rows", "spacing", "cross_polarised", "order")


def _label(given: Any) -> str | float:
    if not (isinstance(given, str | int | float) and given == given):
        raise ValueError("must hold a number or a text for each antenna, such as 0 or 1")
    return given


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class AntennaArray(Record):
    """The transmit antennas: positions, or a panel in the y-z plane that faces +x. The second
    polarisation's antennas follow all of the first's."""

    positions: Annotated[
        ArrayLike | None,
        REAL_ARRAY,
        About("[Nt][3]: x, y and z in the panel's frame, in wavelengths."),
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
        About(
            "Of the antennas, in wavelengths: one, or horizontal and vertical. Left out, it is "
            "0.5; but vertically, sub-arrays follow each other with no gap."
        ),
    ] = None
    cross_polarised: Annotated[
        bool | None, flag(), About("Two antennas in each place.", default=False)
    ] = None
    order: Annotated[
        str | None,
        choice(("columns", "rows")),
        About(
            "Of a panel's antennas. columns: down each column in turn, toward +y, as in Sionna. "
            "rows: along each row toward +y, from the lowest up, as in DeepMIMO.",
            default="columns",
        ),
    ] = None
    element: Annotated[
        Element | str | None,
        record(Element, presets=ELEMENT_PRESETS),
        About("Each element's pattern: its fields, or a preset's name. Left out, it is isotropic."),
    ] = None
    subarray: Annotated[
        Subarray | None, record(Subarray), About("The elements that each antenna feeds.")
    ] = None
    tilt_deg: Annotated[
        float | None,
        TILT,
        About("The whole panel, turned downward. Directions stay the ground's.", default=0),
    ] = None


def read_array(reader: Reader, given: AntennaArray, antennas: int | None) -> Antennas | None:
    before = len(reader.faults)
    shorthand = [name for name in _SHORTHAND if getattr(given, name) is not None]
    if antennas is None:
        return None
    subarray, tilt = read_subarray(given.subarray), math.radians(given.tilt_deg or 0)
    if given.positions is None and given.polarisations is None and shorthand:
        pointer, (positions, labels) = "/array/spacing", _panel(reader, given, antennas, subarray)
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
    reader.read(pointer, lambda x: _check_plausible(x, labels, subarray), positions)
    if len(reader.faults) > before:
        return None
    return Antennas(positions, labels, read_element(given.element, tilt), subarray, tilt)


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


def _panel(
    reader: Reader, given: AntennaArray, antennas: int, subarray: ElementColumn
) -> tuple[FloatArray, IndexArray]:
    columns, rows, spacing, crossed, order = (value_or_default(given, name) for name in _SHORTHAND)
    if spacing is None:
        spacing = _USUAL_SPACING, subarray.rows * subarray.spacing
    layers, (horizontal, vertical) = 2 if crossed else 1, ends(spacing)
    if columns * rows * layers != antennas:
        reader.fault(
            "/array",
            f"is {columns:g} x {rows:g} x {layers} (columns, rows, polarisations), but there are "
            f"{antennas} transmit antennas: match them, with cross_polarised if need be",
        )
        return np.zeros((0, 3)), np.zeros(0, np.intp)
    layer, column, row = np.indices((layers, columns, rows)).reshape(3, -1)
    if order == "rows":
        layer, up, column = np.indices((layers, rows, columns)).reshape(3, -1)
        row = rows - 1 - up
    across, down = column - (columns - 1) / 2, row - (rows - 1) / 2
    return np.stack([0 * across, across * horizontal, -down * vertical], axis=1), layer


def _check_plausible(positions: FloatArray, labels: IndexArray, subarray: ElementColumn) -> None:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    if (aperture := distances.max() + subarray.height) > LARGEST_APERTURE:
        raise ValueError(
            f"makes an aperture of {aperture:.4g} wavelengths, and the limit is "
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
    beside = np.linalg.norm(positions[:, None, :2] - positions[:, :2], axis=2) >= _CLOSEST
    gap = distances.min(where=neighbours & ~beside, initial=np.inf)
    if subarray.rows > 1 and gap < subarray.height + _CLOSEST:
        raise ValueError(
            f"puts antennas {gap:.3g} above each other, so their sub-arrays overlap: each of "
            f"{subarray.rows} rows takes {subarray.rows * subarray.spacing:.3g} wavelengths, so "
            "space them that far apart vertically"
        )
