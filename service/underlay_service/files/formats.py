"""Knows a file by its content, since files get renamed."""

import re
import zipfile
from pathlib import Path

from underlay_service.files import delimited, numpy_files
from underlay_service.files.variables import Contents, FileError

_HEAD_BYTES = 4100
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY_SUFFIXES = {".npy": "a NumPy file", ".npz": "a NumPy file", ".h5": "HDF5", ".nc": "NetCDF"}
_TRUSTED = "If you trust it, convert it:\n  python -c \"import {}; numpy.save('h.npy', {})\""
_PICKLE = "a Python pickle. Pickles are never loaded, since they can run code. " + _TRUSTED.format(
    "numpy, pickle", "pickle.load(open(FILE, 'rb'))"
)
_TORCH = "a PyTorch file, and so a pickle. Pickles are never loaded. " + _TRUSTED.format(
    "numpy, torch", "torch.load(FILE, weights_only=True).numpy(force=True)"
)
_OCTAVE = "in Octave's own format: there, use save -v7."
_NEVER_READ = {
    rb"\x80\x02\x8a\x0al\xfc": _TORCH,
    rb"\x80[\x02-\x05]|cnumpy[._]": _PICKLE,
    rb"# Created by Octave|Octave-1": _OCTAVE,
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": (
        "compressed: unpack it first. In Octave, use save -v7."
    ),
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password: save it as .xlsx or CSV.",
    rb"PAR1|ARROW1": "Parquet or Arrow: save it as CSV, or its array with numpy.save.",
    rb'(?s).{4}\x00{4}\{"': "safetensors: load it with that library, and use numpy.save.",
    rb"version https://git-lfs": "only a pointer to a file in Git LFS: run git lfs pull.",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML. Download the raw file instead.",
}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _is_hdf5(path: Path) -> bool:
    """Its signature follows a user block of nothing, or of 512 bytes times any power of two."""
    with path.open("rb") as file:
        for start in (0, *(2**n for n in range(9, path.stat().st_size.bit_length()))):
            file.seek(start)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


def is_request(path: Path) -> bool:
    """Anything that is meant as JSON, valid or not. A pipe can be read only once, so it is one."""
    if path.is_dir():
        return False
    if not path.is_file():
        return True
    if (decoded := delimited.decode(head := _head(path))) is None or _never_read(head):
        return False
    if _is_hdf5(path):  # its user block may be JSON
        return False
    return bool(re.match(r"\s*((```|~~~)\w*\s*)?\{", decoded[0])) or (
        path.suffix.lower() == ".json" and not re.match(r"[\s\[]*\[\s*[-0-9]", decoded[0])
    )


def _never_read(head: bytes) -> str | None:
    return next((what for start, what in _NEVER_READ.items() if re.match(start, head)), None)


def _refusal(path: Path, what: str) -> FileError:
    quoted = repr(str(path)) if re.fullmatch(r"[\w ./+-]+", str(path)) else "'FILE'"
    return FileError(f"{path} is {what.replace('FILE', quoted)}")


def read(path: Path) -> Contents:
    if (what := _never_read(head := _head(path))) and not _is_hdf5(path):
        raise _refusal(path, what)
    try:
        contents = _read(path, head)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # Each reader has its own many ways to fail on a damaged file.
        raise FileError(f"{path} is damaged: {error}") from None
    if not contents.variables:
        held = "".join(f"\n  {name}: {what}" for name, what in list(contents.others.items())[:12])
        raise FileError(f"{path} holds no numeric array{', only:' if held else '.'}{held}")
    return contents


def _read(path: Path, head: bytes) -> Contents:
    """Each library is imported only for its own files, since together they take a second."""
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path)
    if head.startswith(b"PK\x03") or head.startswith(b"PK\x05"):
        return _read_archive(path)
    from_matlab = head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI")
    if is_hdf5 := _is_hdf5(path):
        from underlay_service.files import hdf5

        if from_matlab or not hdf5.is_netcdf(path):
            return hdf5.read(path, from_matlab=from_matlab)
    if is_hdf5 or re.match(rb"CDF[\x01\x02\x05]", head):
        from underlay_service.files import netcdf

        try:
            return netcdf.read(path)
        except (OSError, RuntimeError, UnicodeError):
            if not is_hdf5:
                raise
            contents = hdf5.read(path, from_matlab=False)
            contents.notes.append("It was read as plain HDF5: no scale or fill value is applied.")
            return contents
    is_text = bool(head) and delimited.decode(head) is not None
    if re.match(rb"MATLAB [0-9]", head) or (
        not is_text and (from_matlab or suffix == ".mat" or _is_version_4(head))
    ):
        from underlay_service.files import matlab

        return matlab.read(path)
    if is_text:
        return delimited.read(path)
    if suffix in _BINARY_SUFFIXES:
        raise FileError(f"{path} is not {_BINARY_SUFFIXES[suffix]}, nor any other that is known.")
    if not head:
        raise FileError(f"{path} is empty.")
    if suffix in (".csv", ".tsv", ".txt"):
        raise FileError(
            f"{path} is not text: it has zero bytes or control characters. Export it again."
        )
    raise _refusal(
        path,
        "of no known format. If it holds bare samples, give their type and shape:\n  python -c "
        "\"import numpy; numpy.save('h.npy', numpy.fromfile(FILE, TYPE).reshape(SHAPE))\"",
    )


def _is_version_4(head: bytes) -> bool:
    """It has no signature: a small type code, two lengths, a flag, and then a name."""
    return bool(re.match(rb"(?s)[\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}.\x00{3}\w+\x00", head))


def _read_archive(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        from underlay_service.files import workbooks

        return workbooks.read(path)
    if any(name.endswith("data.pkl") for name in names):
        raise _refusal(path, _TORCH)
    if {"content.xml", "xl/workbook.bin"} & set(names):
        raise FileError(f"{path} is an OpenDocument or binary workbook: save it as .xlsx or CSV.")
    if names and not any(name.endswith(".npy") for name in names):
        raise FileError(f"{path} is an archive, with {names[0][:80]} in it: unpack it first.")
    return numpy_files.read_npz(path)
