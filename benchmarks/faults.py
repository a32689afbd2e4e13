"""1,000 jobs under 30 random kills."""

import sys
from dataclasses import asdict

from benchmarks.common import scratch, table
from tests.support.faults import fault_run


def main() -> None:
    with scratch() as folder:
        report = asdict(fault_run(folder, jobs=1000, kills=30, seed=0))
    table(list(report), [list(report.values())])
    if report["lost"] or report["doubled"]:
        sys.exit("A job was lost or doubled.")
