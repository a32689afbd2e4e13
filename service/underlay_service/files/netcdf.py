"""NetCDF, classic and 4. Packed values are unpacked, and missing ones become NaN."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from underlay_service.files.variables import Contents, Item, gather, items

with warnings.catch_warnings(action="ignore"):  # on numpy's struct sizes, which it can live with
    import netCDF4


class _Unmasked:
    def __init__(self, variable: Any) -> None:
        self._variable, self.shape = variable, variable.shape
        packed = {"scale_factor", "add_offset"} & set(variable.ncattrs())
        self.dtype = np.dtype(float if packed else variable.dtype)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        values = self._variable[index or ...]
        if self.dtype.names or not np.ma.is_masked(values):
            return np.asarray(values)
        return np.where(values.mask, np.nan, values.data)


def read(path: Path) -> Contents:
    # An absolute path, since the library would fetch a name that looks like an address.
    return gather(_walk("", netCDF4.Dataset(path.resolve())))


def _walk(prefix: str, group: Any) -> Iterator[Item]:
    for name, variable in group.variables.items():
        if variable.dimensions == (name,):
            yield Item(prefix + name, "an axis's coordinates")
        elif isinstance(variable.datatype, netCDF4.VLType):
            yield Item(prefix + name, "text, or rows of different lengths")
        else:
            for item in items(prefix + name, _Unmasked(variable)):
                yield item._replace(axes=variable.dimensions)
    for name, inner in group.groups.items():
        yield from _walk(f"{prefix}{name}/", inner)
