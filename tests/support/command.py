"""Runs the command in this process, and writes files as MATLAB does."""

import json
import shlex
from itertools import count

import h5py
import numpy as np
from typer.testing import CliRunner

from underlay_service.cli import app


def run(line, code=0):
    outcome = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def rate(line):
    return json.loads(run(f"solve {line} --json").stdout)["weighted_sum_rate"]


def cells(arrays, shape=-1):
    packed = np.empty(len(arrays), object)
    for at, array in enumerate(arrays):
        packed[at] = array
    return packed.reshape(shape)


def save_v73(name, variables):
    """As MATLAB does: axes reversed, complex as a compound, cells as references."""
    numbers = count()

    def write(group, key, value):
        if isinstance(value, dict):
            inner = group.create_group(key)
            for item in value.items():
                write(inner, *item)
            return inner
        value = np.atleast_2d(value)
        if value.dtype == object:
            store = group.file.require_group("#refs#")
            references = [write(store, f"r{next(numbers)}", x).ref for x in value.ravel()]
            return group.create_dataset(
                key, data=cells(references, value.shape).T, dtype=h5py.ref_dtype
            )
        if not value.size:
            empty = group.create_dataset(key, data=np.zeros(2, np.uint64))
            empty.attrs["MATLAB_empty"] = 1
            return empty
        parts = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
        return group.create_dataset(key, data=parts if np.iscomplexobj(value) else value.T)

    with h5py.File(name, "w", userblock_size=512) as file:
        for item in variables.items():
            write(file, *item)
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\x00\x02IM")
