""".xlsx: each sheet is a table. Formulas give the values that were saved with them."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import openpyxl
from openpyxl.utils import get_column_letter

# The public readers visit every position up to the last formatted cell.
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from underlay_service.files import tables
from underlay_service.files.variables import Contents, FileError

_TRUE = ("1", "true")


class _Sheet(WorkSheetParser):
    """Keeps only the cells that hold values, and notes formulas that were never worked out."""

    def __init__(self, source: Any, sheet: Any) -> None:
        dates = sheet.parent._date_formats
        super().__init__(source, sheet._shared_strings, True, sheet.parent.epoch, dates)
        self.hidden = sheet.sheet_state != "visible"
        self.formulas: list[tuple[str, Any]] = []

    def parse_cell(self, element: Any) -> Any:
        cell = super().parse_cell(element)
        # A formula whose result is an empty text has the type of one.
        if element.find(FORMULA_TAG) is not None and element.get("t") != "str":
            place = f"{get_column_letter(cell['column'])}{cell['row']}"
            self.formulas.append((place, cell["value"]))
        return cell

    def rows(self) -> list[list[str]]:
        """Without empty columns. Empty rows stay, so that lines keep their numbers."""
        found: dict[int, dict[int, str]] = defaultdict(dict)
        for line, cells in self.parse():
            self.hidden |= any(x.get("hidden") in _TRUE for x in self.row_dimensions.values())
            self.row_dimensions.clear()
            for cell in (cell for cell in cells if cell["value"] is not None):
                found[line][cell["column"]] = str(cell["value"])
        self.hidden |= any(x.get("hidden") in _TRUE for x in self.column_dimensions.values())
        columns = sorted({column for row in found.values() for column in row})
        rows: list[list[str]] = [[]] * max(found, default=0)
        for line, row in found.items():
            rows[line - 1] = [row.get(column, "") for column in columns]
        return rows

    def check_formulas(self, where: str, *, never_opened: bool) -> None:
        """Some writers save 0 for every formula, and ask for all to be worked out on opening."""
        stand_ins = never_opened and not any(value for _, value in self.formulas)
        if unsaved := [place for place, value in self.formulas if value is None or stand_ins]:
            raise FileError(
                f"{where}: cell {unsaved[0]} has a formula with no saved value. Open the workbook "
                "in a spreadsheet program and save it, or write values in place of formulas."
            )


def read(path: Path) -> Contents:
    with ZipFile(path) as archive:
        never_opened = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    contents, errors = Contents(), []
    # Given a name, openpyxl would go by its ending.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        sheets: list[Any] = openpyxl.load_workbook(
            file, read_only=True, keep_links=False
        ).worksheets
        for sheet in sheets:
            with sheet._get_source() as source:
                rows, where = (
                    (parsed := _Sheet(source, sheet)).rows(),
                    f"{path}, sheet {sheet.title}",
                )
            try:
                parsed.check_formulas(where, never_opened=never_opened)
                table = tables.read(rows, sheet.title, where) if rows else Contents()
            except FileError as error:
                contents.others[sheet.title] = str(error).removeprefix(where).strip(",:. ")
                errors.append(error)
                continue
            table.notes += ["What is hidden in it was read too."] * bool(parsed.hidden and rows)
            contents.variables |= table.variables
            contents.others |= table.others
            contents.notes += [f"Sheet {sheet.title}: {note}" for note in table.notes]
    if errors and not contents.variables:
        raise errors[0]
    return contents
