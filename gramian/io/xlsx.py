"""Excel workbooks: one matrix a sheet."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeAlias

import openpyxl

from gramian.errors import FileFormatError
from gramian.io import table
from gramian.io.source import Source, Unusable, Variable, printable
from gramian.io.table_rows import Cell

_Rows: TypeAlias = list[tuple[Any, ...]]


def read(source: Source) -> list[Variable]:
    with _workbook(source, results=False) as book:
        sheets = {sheet.title: _rows(source, sheet) for sheet in book.worksheets}
        hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    with_formulas = [title for title, rows in sheets.items() if any(map(_has_formula, rows))]
    if with_formulas:
        with _workbook(source, results=True) as book:
            for title in with_formulas:
                sheets[title] = _computed(_sheet(source, title), sheets[title], _rows(source, book[title]))
    variables = []
    for title, rows in sheets.items():
        if any(cell is not None for row in rows for cell in row):
            sheet = _sheet(source, title)
            variables.append(source.variable(title, _matrix(sheet, rows), "table"))
            if title in hidden:
                sheet.warn("hidden_sheet", "it is hidden, and was read like the others.")
    return variables


def _sheet(source: Source, title: str) -> Source:
    return replace(source, name=f"sheet {printable(title)} of {source.name}")


@contextmanager
def _workbook(source: Source, *, results: bool) -> Iterator[Any]:
    with source.path.open("rb") as file, source.guarded():
        yield openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)


def _rows(source: Source, sheet: Any) -> _Rows:
    sheet.reset_dimensions()  # Some writers declare too small a range.
    rows = []
    for row in sheet.iter_rows(values_only=True):
        source.reserve(8 * len(row) + 8)
        rows.append(row)
    return rows


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _has_formula(row: tuple[Any, ...]) -> bool:
    return any(map(_is_formula, row))


def _computed(source: Source, written: _Rows, results: _Rows) -> _Rows:
    """The results of formulas. One that was never computed must not pass for an empty cell."""
    pairs = [list(zip(*rows, strict=True)) for rows in zip(written, results, strict=True)]
    if all(result == 0 for row in pairs for cell, result in row if _is_formula(cell)):
        source.warn(
            "stale_formulas",
            "every formula's stored result is 0. If a script wrote the workbook, open it and save it again.",
        )
    missing = "=formula never computed"
    return [
        tuple(missing if result is None and _is_formula(cell) else result for cell, result in row)
        for row in pairs
    ]


def _cell(value: Any) -> Cell:
    if type(value) in (int, float) and abs(value) < 1e308:
        return float(value)
    return "" if value is None else str(value)


def _matrix(sheet: Source, rows: _Rows) -> Any:
    grid = [(number, [_cell(value) for value in row]) for number, row in enumerate(rows, 1)]
    has_marks = any(isinstance(cell, str) and "," in cell for _, row in grid for cell in row)
    try:
        found = table.read(sheet, lambda: grid, decimals=".," if has_marks else ".", usual=".", unit="row")
    except FileFormatError as error:
        return Unusable.because(error)
    sheet.declare(found.values.shape, entries=0)
    table.report(sheet, found, "row")
    return found.values
