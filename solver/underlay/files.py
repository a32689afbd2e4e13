"""Problems, solutions and studies in files."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from underlay.documents import pcap, requests, results, text, trees
from underlay.errors import refusal
from underlay.first_answer import import_ahead
from underlay.inputs.units import quote
from underlay.problem import Problem, checked
from underlay.solution import Solution
from underlay.studies import tables
from underlay.studies.outcome import Study

SUFFIXES = {
    Problem: (".json",),
    Solution: (".json", ".npz", ".mat", ".pcap"),
    Study: (".csv", ".npz", ".mat"),
}
Source = str | PathLike[str] | Mapping[str, Any]


def save(path: str | PathLike[str], what: Problem | Solution | Study) -> None:
    """The name's ending gives the format.

    A `Problem` becomes a request in .json, and a `Solution` a result in .json, .npz or .mat,
    or its `oran_weights` O-RAN messages in .pcap.
    A `Study` goes to .csv, with a row for each solve, or to .npz or .mat.
    """
    save_as(path, what, requests.Output())


def save_as(given: Any, what: Any, output: requests.Output) -> None:
    """Writes `what` to the path `given`, in the format that its suffix names."""
    path = _path(given, "the file's name comes first")
    allowed = next((x for kind, x in SUFFIXES.items() if isinstance(what, kind)), None)
    if allowed is None:
        raise refusal("/what", f"expected a Problem, a Solution or a Study, got {quote(what)}")
    if (suffix := path.suffix.lower()) not in allowed:
        raise refusal("/path", f"must end in {' or '.join(allowed)} for a {type(what).__name__}")
    if suffix == ".csv":
        tables.save_solves(path, what)
    elif suffix == ".pcap":
        pcap.save(path, what)
    elif suffix == ".json":
        write = requests.document if isinstance(what, Problem) else results.document
        document = json.dumps(
            write(what, output), separators=(",", ":"), default=lambda x: x.tolist()
        )
        path.write_text(document + "\n")
    else:
        tree = (
            tables.tree(what)
            if isinstance(what, Study)
            else results.document(what, output, np.asarray) | {"rates": what.rates}
        )
        (trees.save_mat if suffix == ".mat" else trees.save_npz)(path, tree)


def load_problem(source: Source) -> Problem:
    """From a request: its JSON file, or a dict."""
    problem = requests.read(_document(source)).problem
    import_ahead(checked(problem).options.time_limit_s)
    return problem


def load_solution(source: Source) -> Solution:
    """From a result or its whole job: a dict, a JSON file, or an .npz file that `save` wrote."""
    return results.solution(results.without_job(_document(source)))


def _path(given: Any, hint: str) -> Path:
    if not isinstance(given, str | PathLike):
        raise refusal("/path", f"expected a file's name, got {quote(given)}: {hint}")
    return Path(given)


def _document(source: Source) -> Any:
    if isinstance(source, Mapping):
        return dict(source)
    body = (path := _path(source, "a dict will do too")).read_bytes()
    if body.startswith((b"MATLAB", b"\x93NUMPY", b"\x89HDF")):
        raise refusal(
            "/path",
            "holds arrays, not a request or a result in JSON: read channels with their format's "
            "library, and pass them to Problem.from_array",
        )
    if not body.startswith(b"PK"):
        return text.parse(body)
    try:
        return trees.load_npz(path)
    except (ValueError, BadZipFile) as error:
        raise refusal("/path", f"is not an .npz file that underlay.save wrote: {error}") from None
