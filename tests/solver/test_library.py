"""What a Python caller meets."""

import re
import subprocess
import sys
from copy import deepcopy
from dataclasses import replace
from functools import partial
from operator import setitem
from pathlib import Path
from pickle import dumps, loads

import numpy as np
import pytest

import underlay
from tests.support.service import environment
from underlay import PowerGroup, PrimaryUser, Problem, ProblemError, User, solve
from underlay.inputs.units import parse_power


def test_the_library_needs_nothing_of_the_service():
    code = (
        "import sys, underlay; print({'rq', 'redis', 'fastapi', 'underlay_service'} & "
        "set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_short_time_limit_is_not_spent_on_imports():
    code = (
        "import sys; from underlay import *; "
        "sector = PrimaryUser(direction={'azimuth_deg': [20, 40]}, interference_limit=1); "
        "problem = Problem([User([[[1, 2]], [[2, 1]]])], primary_users=[sector], total_power=9, "
        "array={'columns': 2}, radio='5g_nr', precoding='linear', solver={'time_limit_s': 1}); "
        "before = set(sys.modules); solve(problem); "
        "print([name for name in set(sys.modules) - before if 'scipy' in name])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment(), text=True)
    assert printed.strip() == "[]"


def test_a_problem_keeps_its_own_copy():
    channel = np.array([1.0, 0, 0])
    problem = Problem([User(channel)], total_power=3)
    channel[0] = np.nan
    assert solve(problem).sum_rate == pytest.approx(2)


@pytest.mark.parametrize("copied", [lambda same: same, deepcopy, lambda p: loads(dumps(p))])
def test_a_problem_cannot_be_changed_once_it_is_checked(copied):
    problem = copied(
        Problem(
            [User([1.0, 2j])],
            primary_users=[PrimaryUser(h_o=np.ones(2), interference_limit=1)],
            per_antenna_power=[1, 2],
            power_groups=[PowerGroup([0, 1], 2)],
        )
    )
    lists = problem.users, problem.primary_users, problem.per_antenna_power, problem.power_groups
    for listed in (*lists, problem.power_groups[0].antennas):
        for change in (listed.pop, listed.reverse, partial(setitem, listed, 0, listed[-1])):
            with pytest.raises(TypeError, match=r"dataclasses\.replace"):
                change()
    for array in (problem.users[0].channel, problem.primary_users[0].h_o):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.setflags(write=True)
    assert (
        len(replace(problem, users=problem.users + problem.users[:1] + [User([1, 1])]).users) == 3
    )


def test_the_library_leaves_its_host_alone():
    for path in Path(underlay.__file__).parent.rglob("*.py"):
        assert not re.search(r"(numpy|scipy|np)[\w.]*(\.| import )_[a-z]|ctypes", path.read_text())
    # Freeing a large block would raise glibc's threshold for mapping memory, for good.
    code = (
        "import tracemalloc, underlay; tracemalloc.start(); "
        "underlay.solve(underlay.Problem([underlay.User([1, 2])], total_power=1)); "
        "print(tracemalloc.get_traced_memory()[1])"
    )
    assert (
        int(subprocess.check_output([sys.executable, "-c", code], env=environment(kernels="auto")))
        < 2**20
    )


def test_every_fault_is_named_at_once():
    with pytest.raises(ProblemError) as refused:
        Problem(
            [User([1, np.nan]), User([[1, 2], [3]], -1), User([True, False])],
            primary_users=[PrimaryUser(interference_limit=1)],
        )
    assert {fault.pointer for fault in refused.value.faults} == {
        "/users/0/channel",
        "/users/1/channel",
        "/users/1/weight",
        "/users/2/channel",
        "/primary_users/0",
        "/total_power",
    }


def test_bare_arrays_are_not_taken_for_users():
    with pytest.raises(ProblemError, match=r"list of underlay\.User"):
        Problem([np.eye(3)], total_power=1)


@pytest.mark.parametrize(
    ("text", "power"),
    [
        ("20 dB", 100),
        ("20DBW", 100),
        ("\u221230 dBm", 1e-6),
        (" +2.5e1\u00a0mW ", 0.025),
        ("3 w", 3),
        ("0.5", 0.5),
        ("- 10 d B", 0.1),
        ("7 mw", 0.007),
    ],
)
def test_powers_as_people_write_them(text, power):
    assert parse_power(text) == pytest.approx(power, 1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 MW", "megawatts"),
        ("1,5 dB", "decimal comma"),
        ("1 000", "separators"),
        ("10\u00b2", "superscript"),
        ("3 dBi", "dBm"),
        ("nan", "not a power"),
        ("4000 dB", "out of range"),
        (-90, "-90 dBm"),
        (10**400, "finite"),
    ],
)
def test_an_unclear_power_names_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_power(text)
