"""What a real panel, a mask on the sky and block floating point cost."""

import os
import time
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks.common import seconds, table
from benchmarks.workloads import ageing_cell, draws
from tests.support.problems import protected
from underlay import AntennaArray, ElevationMask, Radio, Subarray, solve

MACRO = AntennaArray(
    columns=8,
    rows=4,
    cross_polarised=True,
    element="3gpp",
    subarray=Subarray(rows=3, spacing=0.7, tilt_deg=3),
    tilt_deg=6,
)


def _masks() -> None:
    mask, started = ElevationMask(preset="wrc23", bandwidth_mhz=0.36), time.perf_counter()
    pairs = [(replace(x, array=MACRO, elevation_mask=mask), x) for x in draws("massive")]
    integrals = time.perf_counter() - started
    compiled = np.median([np.divide(*seconds(*pair)) for pair in pairs])
    with patch.dict(os.environ, UNDERLAY_KERNELS="numpy"):
        plain = np.median([np.divide(*seconds(*pair)) for pair in pairs])
    table(["integrals, s", "time / plain, compiled", "in numpy"], [(integrals, compiled, plain)])


def _formats() -> None:
    band = [
        protected(ageing_cell(seed)[0], error_variance=1e-14, outage_probability=0.01)
        for seed in range(5)
    ]
    rows = []
    for name, problems in (("`massive`", draws("massive")), ("8 x 2 x 16, 12 PRBs", band)):
        shares = []
        for problem in problems:
            radios = (Radio(preset="5g_nr", weight_format=x) for x in ("oran_bfp", "scaled"))
            rates = [solve(replace(problem, precoding="linear", radio=x)) for x in radios]
            shares.append(rates[0].weighted_sum_rate / rates[1].weighted_sum_rate)
        rows.append((name, f"{np.mean(shares):.1%}", f"{min(shares):.1%}"))
    table(["`oran_bfp` / `scaled`", "mean", "least"], rows)


def main() -> None:
    _masks()
    _formats()
