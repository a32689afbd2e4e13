"""CSV and other text, in whatever encoding, separators and notation, as rows of cells."""

import codecs
import csv
import io
import json
import re
from pathlib import Path

from underlay_service.files import tables
from underlay_service.files.variables import Contents, FileError

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PAIR = re.compile(rf"\(\s*({_NUMBER})\s*,\s*({_NUMBER})\s*\)")
_SPACED_IMAGINARY = re.compile(r"(?<=[0-9.]) +([+-]) +(?=[0-9.,]+(?:[eE][+-]?[0-9]+)?\*?[ijIJ]\b)")
_COMMENT = re.compile(r"^[ \t]*(#(?![A-Z/]{3,}[!?0]*[,;\t])|%|//).*$", re.M)
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
# None stands for any run of spaces.
_SEPARATORS = (";", "\t", "|", ",", None)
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
    separators: tuple[str | None, ...] = _SEPARATORS
    if stated := re.match(r'"?sep=(.)"?.*', text, re.I):
        text, separators = text[stated.end() :], (stated[1],)
    lines = text.split("\n")
    # The last lines too, since a long preamble says nothing of the numbers.
    sample = "\n".join(lines[:_LINES_SAMPLED] + lines[_LINES_SAMPLED:][-_LINES_SAMPLED:])
    separator = max(separators, key=lambda each: _fitness(_split(sample, each), each))
    rows = _split(text, separator)
    if separator != "," or '"' in text:
        rows = _with_decimal_points(path, rows)
    contents = tables.read(rows, path.stem, str(path), _heading(comments, separator))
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


def _fitness(rows: list[list[str]], separator: str | None) -> int:
    """How many characters of the file this reading explains as numbers."""
    cells = (cell for row in rows for cell in row)
    readable = (x for x in cells if tables.number(_DECIMAL_COMMA.sub(".", x)) is not None)
    explained = sum(sum(map(str.isdigit, cell)) for cell in readable)
    # Where it explains as much, as in 1,5 the comma separates.
    return 2 * explained + (separator == "," and not any(len(row) < 2 for row in rows if row))


def _with_decimal_points(path: Path, rows: list[list[str]]) -> list[list[str]]:
    pointed = [[_DECIMAL_COMMA.sub(".", cell) for cell in row] for row in rows]
    changed = [
        (line, old)
        for line, (row, new_row) in enumerate(zip(rows, pointed, strict=True), 1)
        for old, new in zip(row, new_row, strict=True)
        if old != new and tables.number(new) is not None
    ]
    if not changed:
        return rows
    points = any("." in cell and tables.number(cell) is not None for row in rows for cell in row)
    thousands = re.compile(r"\s*[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+\s*")
    if points or all(thousands.fullmatch(cell) for _, cell in changed):
        line, cell = changed[0]
        raise FileError(
            f"{path}, line {line}: {cell!r} could have a decimal comma or a thousands separator. "
            "Save it with decimal points, and no other separators in numbers."
        )
    return [
        [old if tables.number(new) is None else new for old, new in zip(*pair, strict=True)]
        for pair in zip(rows, pointed, strict=True)
    ]
