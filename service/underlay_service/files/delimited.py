"""CSV and other text, in whatever encoding, separators and notation, as rows of cells."""

import codecs
import csv
import io
import json
import re
from pathlib import Path

from underlay_service.files import tables
from underlay_service.files.cells import DECIMAL_COMMA, number
from underlay_service.files.variables import Contents, FileError

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PAIR = re.compile(rf"\(\s*({_NUMBER})\s*,\s*({_NUMBER})\s*\)")
_SPACED_IMAGINARY = re.compile(r"(?<=[0-9.]) +([+-]) +(?=[0-9.,]+(?:[eE][+-]?[0-9]+)?\*?[ijIJ]\b)")
_COMMENT = re.compile(r"^[ \t]*(#(?![A-Z/]{3,}[!?0]*[,;\t])|%|//).*$", re.M)
_SEPARATORS = (";", "\t", "|", ",")
# Spaces separate only where they explain clearly more, since they also stand inside ids.
_SPACES_HANDICAP = 0.8
_LINES_SAMPLED = 200


def decode(data: bytes) -> tuple[str, bool] | None:
    """With whether the encoding is a guess. None if it is not text."""
    encoding, guessed = json.detect_encoding(data), False
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    return None if re.search(r"[\x00-\x08\x0e-\x19]", text) else (text, guessed)


def read(path: Path) -> Contents:
    if (decoded := decode(path.read_bytes())) is None:
        raise ValueError("it is text only in part")
    text = re.sub(r"\r+\n?", "\n", decoded[0]).replace("\u00a0", " ")
    comments = [found[0].strip() for found in _COMMENT.finditer(text)]
    text = _PAIR.sub(r"\1+\2j", _COMMENT.sub("", text))
    if text.lstrip().startswith("["):  # as numpy or MATLAB prints a matrix
        text = _without_brackets(path, text)
    if stated := re.match(r'"?sep=(.)"?.*', text, re.I):
        text = text[stated.end() :]
    separator = stated[1] if stated else _separator(text.split("\n"))
    rows, heading = _split(text, separator), _heading(comments, separator)
    contents = tables.read(rows, path.stem, str(path), heading, spaced=separator is None)
    if comments:
        contents.notes.append(
            f"Passed over {len(comments)} comment lines, from {comments[0][:60]!r}."
        )
    if decoded[1]:
        contents.notes.append("It is not UTF-8, so its text was read as Windows-1252.")
    return contents


def _heading(comments: list[str], separator: str | None) -> list[str]:
    """numpy.savetxt writes the columns' names as a comment."""
    return (
        [x for row in _split(comments[-1].lstrip("#%/ "), separator) for x in row]
        if comments
        else []
    )


def _without_brackets(path: Path, text: str) -> str:
    if re.search(r"\[\s*\[\s*\[|\.\.\.", text):
        raise FileError(
            f"{path} is a printout with more than two axes, or with entries left out: save the "
            "array itself, as with numpy.save."
        )
    if "]" in text.rstrip().rstrip(";").removesuffix("]"):  # numpy wraps long rows
        text = re.sub(r"\]\s*,?", "\n", text.replace("\n", " "))
    text = re.sub(r"(?<=[0-9.]) +(?=[+-][0-9.eE+-]+j)(?<!j )", "", text)
    return re.sub(r"[\[\]]", " ", re.sub(r";\s*", "\n", text))


def _split(text: str, separator: str | None) -> list[list[str]]:
    if separator is None:
        text = _SPACED_IMAGINARY.sub(r"\1", text)
        return [
            [x.strip('"') for x in re.findall(r'"[^"]*"|\S+', line)] for line in text.split("\n")
        ]
    try:
        return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [[line] for line in text.split("\n")]


def _separator(lines: list[str]) -> str | None:
    """The one that explains most digits as numbers. None stands for any run of spaces."""
    # The last lines too, since a long preamble says nothing of the numbers.
    sample = "\n".join(lines[:_LINES_SAMPLED] + lines[_LINES_SAMPLED:][-_LINES_SAMPLED:])

    def explained(separator: str | None) -> float:
        rows = [row for row in _split(sample, separator) if separator is None or len(row) > 1]
        cells = (x for row in rows for x in row if number(DECIMAL_COMMA.sub(".", x)) is not None)
        digits = sum(sum(map(str.isdigit, cell)) for cell in cells)
        return digits * (_SPACES_HANDICAP if separator is None else 1)

    return max([*_SEPARATORS, None], key=explained)
