"""Excel workbooks: one matrix a sheet."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import openpyxl

from gramian.errors import FileFormatError
from gramian.io import table
from gramian.io.source import Source, Unusable, Variable, printable
from gramian.io.table_rows import Cell


def read(source: Source) -> list[Variable]:
    with _workbook(source, results=False) as book:
        sheets = {sheet.title: _rows(source, sheet) for sheet in book.worksheets}
        hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    with_formulas = [title for title, rows in sheets.items() if any(map(_has_formula, rows))]
    if with_formulas:
        with _workbook(source, results=True) as book:
            for title in with_formulas:
                sheets[title] = _computed(sheets[title], _rows(source, book[title]))
    variables = []
    for title, rows in sheets.items():
        if any(cell is not None for row in rows for cell in row):
            sheet = replace(source, name=f"sheet {printable(title)} of {source.name}")
            variables.append(source.variable(title, _matrix(sheet, rows), "table"))
            if title in hidden:
                sheet.warn("hidden_sheet", "it is hidden, and was read like the others.")
    return variables


@contextmanager
def _workbook(source: Source, *, results: bool) -> Iterator[Any]:
    with source.path.open("rb") as file, source.guarded():
        yield openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)


def _rows(source: Source, sheet: Any) -> list[tuple[Any, ...]]:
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


def _computed(written: list[tuple[Any, ...]], results: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """The results of formulas. One that was never computed must not pass for an empty cell."""
    return [
        tuple(
            "=formula never computed" if new is None and _is_formula(old) else new
            for old, new in zip(*pair, strict=True)
        )
        for pair in zip(written, results, strict=True)
    ]


def _cell(value: Any) -> Cell:
    if type(value) in (int, float) and abs(value) < 1e308:
        return float(value)
    return "" if value is None else str(value)


def _matrix(sheet: Source, rows: list[tuple[Any, ...]]) -> Any:
    grid = [(number, [_cell(value) for value in row]) for number, row in enumerate(rows, 1)]
    has_marks = any(isinstance(cell, str) and "," in cell for _, row in grid for cell in row)
    try:
        found = table.read(sheet, lambda: grid, decimals=".," if has_marks else ".", usual=".", unit="row")
    except FileFormatError as error:
        return Unusable.because(error)
    sheet.declare(found.values.shape, entries=0)
    table.report(sheet, found, "row")
    return found.values
