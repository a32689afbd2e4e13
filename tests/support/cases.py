"""Problems that once went wrong, kept in `tests/cases` so that no generator changes them."""

from pathlib import Path

import pytest

from underlay import load_problem

CASES = Path(__file__).parents[1] / "cases"


def stored(folder):
    """Runs a test on each `problem` in that folder."""
    paths = sorted((CASES / folder).glob("*.json"))
    assert paths
    return pytest.mark.parametrize(
        "problem", list(map(load_problem, paths)), ids=[x.stem for x in paths]
    )
