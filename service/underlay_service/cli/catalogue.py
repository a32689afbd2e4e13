"""The variables in one file, or side by side in several, and the ones that the flags choose."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from underlay_service.files import formats
from underlay_service.files.variables import (
    Contents,
    FileError,
    LayoutError,
    Variable,
    in_a_list,
    natural,
)

CHANNEL_NAME = re.compile(r"(?i)(^|[\W_])(h|g)([\W_0-9]|$)|chan|csi|cfr|cir")
_HARMLESS = ("text", "empty", "an attribute", "an axis", "true or false", "a column of text")
_LISTED_NAMES = 6


def files_among(given: Sequence[Path]) -> list[Path]:
    """A folder stands for its files, in the order of their numbers."""
    files = []
    for path in given:
        inside = [x for x in path.iterdir() if x.name[0] != "."] if path.is_dir() else [path]
        if not inside:
            raise FileError(f"{path} is an empty directory.")
        files += sorted(inside, key=lambda each: natural(each.name))
    if len({file.resolve() for file in files}) < len(files):
        raise FileError("A file is given twice: give each once.")
    return files


class Catalogue:
    def __init__(self, given: Sequence[Path]) -> None:
        self.given, files = given, files_among(given)
        if odd := [
            file for file in files if file.is_dir() or (file.is_file() and formats.is_request(file))
        ]:
            what = "a directory" if odd[0].is_dir() else "a request, which is solved alone"
            raise FileError(
                f"{odd[0]} is {what}: a list or a directory may have only files of channels."
            )
        self.title = str(given[0]) if len(given) == 1 else f"{given[0]} and the other files"
        self._used: set[str] = set()
        contents = formats.read(files[0]) if len(files) == 1 else _side_by_side(files)
        self.variables, self.others, self.notes = (
            contents.variables,
            contents.others,
            contents.notes,
        )

    def choose(self, names: Sequence[str]) -> Variable:
        """Several names, or a pattern such as h*, give a list."""
        found: list[str] = []
        for name in names:
            if not (matches := self.matching(name)):
                what = f"is {self.others[name]}" if name in self.others else "does not exist"
                raise LayoutError(f"The variable {name!r} {what}.")
            found += matches
        if len(set(found)) < len(found):
            raise FileError(f"A variable is used twice among {', '.join(names)}: name each once.")
        self._used |= set(found)
        if len(found) == 1:
            return self.variables[found[0]]
        return in_a_list(", ".join(names), {name: self.variables[name] for name in found})

    def matching(self, name: str) -> list[str]:
        if name in self.variables:
            return [name]
        wanted = name.strip("/").replace("/", ".").replace("[", "[[]")
        return sorted(
            (x for x in self.variables if fnmatchcase(x.replace("/", "."), wanted)), key=natural
        )

    def only_candidate(self) -> list[str]:
        """Only where nothing else in the file could be the channels."""
        left = [x for name, x in self.variables.items() if name not in self._used and x.size > 1]
        unread = [name for name, what in self.others.items() if not what.startswith(_HARMLESS)]
        if any(variable.is_complex for variable in left):  # beside it, the rest are likely notes
            left = [x for x in left if x.is_complex or not x.is_cell or CHANNEL_NAME.search(x.name)]
            unread = [name for name in unread if CHANNEL_NAME.search(name)]
        if len(left) != 1 or unread:
            raise LayoutError("Say which variable holds the users' channels, with --variable.")
        return [left[0].name]

    def unused(self) -> list[Variable]:
        return [x for name, x in self.variables.items() if name not in self._used]


def _side_by_side(files: list[Path]) -> Contents:
    """A name that every file has becomes a list. Files with one array need not agree on it."""
    with suppress(ImportError, ValueError, OSError):  # each may stay open
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    stems = [file.stem for file in files]
    ids = stems if len(set(stems)) == len(stems) else [str(file) for file in files]
    each, joined = dict(zip(ids, map(formats.read, files), strict=True)), Contents()
    members: dict[str, dict[str, Variable]] = {}
    alone = all(len(contents.variables) == 1 for contents in each.values())
    agree = len({name for contents in each.values() for name in contents.variables}) == 1
    for file, (key, contents) in zip(files, each.items(), strict=True):
        joined.others |= contents.others
        joined.notes += [f"{file.name}: {note}" for note in contents.notes]
        for name, variable in contents.variables.items():
            shared = "the files" if alone and not agree else name.removeprefix(f"{file.stem}.")
            members.setdefault(shared, {})[key] = replace(variable, ids=())
    for name, own in members.items():
        if len(own) == len(files):
            joined.variables[name] = in_a_list(name, own)
        else:
            joined.others[name] = f"not in {next(key for key in ids if key not in own)}"
    if ids != sorted(ids, key=natural):
        joined.notes.append(
            f"The files count in the order given: {', '.join(ids[:_LISTED_NAMES])}, ..."
        )
    return joined
