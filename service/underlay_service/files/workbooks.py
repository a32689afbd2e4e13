""".xlsx: each sheet is a table. Formulas give the values that were saved with them."""

import warnings
from pathlib import Path

import openpyxl

from underlay_service.files import tables
from underlay_service.files.variables import Contents, FileError


def read(path: Path) -> Contents:
    # Given a name, openpyxl would go by its ending.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, data_only=True, keep_links=False)
    contents, errors = Contents(), []
    for sheet in book.worksheets:
        rows = [["" if x is None else str(x) for x in row] for row in sheet.values]
        if not any(map(any, rows)):
            continue
        try:
            table = tables.read(rows, sheet.title, f"{path}, sheet {sheet.title}")
        except FileError as error:
            contents.others[sheet.title] = (
                str(error).removeprefix(f"{path}, sheet {sheet.title}").strip(",:. ")
            )
            errors.append(error)
            continue
        hidden = [*sheet.row_dimensions.values(), *sheet.column_dimensions.values()]
        if sheet.sheet_state != "visible" or any(each.hidden for each in hidden):
            table.notes.append("What is hidden in it was read too.")
        contents.variables |= table.variables
        contents.others |= table.others
        contents.notes += [f"Sheet {sheet.title}: {note}" for note in table.notes]
    if errors and not contents.variables:
        raise errors[0]
    return contents
