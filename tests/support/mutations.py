"""A document with one value swapped for a nasty one."""

import copy
import json

NASTY = [
    None,
    True,
    0,
    -1,
    0.5,
    5e-324,
    1e-59,
    1e-20,
    1e20,
    1e59,
    1e308,
    10**30,
    10**400,
    float("nan"),
    "",
    "x",
    "sipa",
    "\u0663",
    "1e999",
    "-590 dB",
    [],
    [[]],
    [1],
    [[1, 1], 1],
    ["1", None],
    {},
    {"re": 1},
    {"re": {}},
]


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def mutants(document, path):
    for nasty in NASTY:
        parent = mutant = copy.deepcopy(document)
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1]] = nasty
        yield json.dumps(mutant).encode()
