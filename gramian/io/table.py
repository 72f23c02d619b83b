"""Finds the matrix in a grid of cells, between titles, headers, row labels and notes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from gramian.arrays import Array
from gramian.errors import FileFormatError
from gramian.io import numerals
from gramian.io.source import Source, excerpt

Cell: TypeAlias = str | float
#: Gives the rows anew at each call, each with its number in the file.
Grid: TypeAlias = Callable[[], Iterable[tuple[int, Sequence[Cell]]]]

_WORD = re.compile(r"[^\W\d_]")
# A value gone wrong must never pass for a label, or its row or column would vanish.
_FAILED_VALUE = re.compile(
    r"[-+−=#$€£<>~.,'(\[\s]*(?:[0-9].*|n/?a|null|none|true|false|pi|sqrt\(.*|err:.*)|[-=#]\w.*", re.I | re.S
)
_ORDINARY = re.compile(r"[-+0-9.eE \t]*")
_INDEX_HEADS = {"", "#", "i", "id", "idx", "index", "no", "no.", "nr", "nr.", "row", "state", "unnamed: 0"}


@dataclass(frozen=True)
class Table:
    values: Array
    decimal: str
    #: The rows that are not part of the matrix: their numbers, their text, and whether they hold a number.
    skipped: list[tuple[int, str, bool]] = field(default_factory=list)
    #: Whether the first column counts the rows, under a heading that does not say so.
    may_be_numbered: bool = False


@dataclass(frozen=True, slots=True)
class _Row:
    number: int
    #: The cells before the first number.
    lead: tuple[str, ...]
    #: The rest, if all of it is numbers.
    values: Array | None
    #: Every cell; kept only where `values` is None.
    cells: Sequence[Cell] = ()

    @property
    def layout(self) -> tuple[int, int] | None:
        return None if self.values is None else (len(self.lead), self.values.size)

    @property
    def all_cells(self) -> Sequence[Cell]:
        return self.cells if self.values is None else [*self.lead, *self.values.tolist()]


class _BadRow(Exception):
    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def read(source: Source, grid: Grid, *, decimals: str, usual: str | None, unit: str) -> Table:
    """The matrix under the one decimal mark of `decimals` that reads every cell.

    Where both do but disagree, as for 1.234, `usual` decides, if it reads no thousands into the cells.
    """
    tables, failures = [], []
    for decimal in decimals:
        try:
            tables.append(_matrix([row for each in grid() if (row := _row(*each, decimal))], decimal))
        except _BadRow as failure:
            failures.append(failure)
    if not tables:
        furthest = max(failures, key=lambda failure: failure.row)
        raise source.error(
            f"in {unit} {furthest.row}, {furthest.problem}" if furthest.row else furthest.problem
        )
    if len(tables) == 1:
        return tables[0]
    if np.array_equal(tables[0].values, tables[1].values, equal_nan=True):
        return replace(tables[0], decimal="")
    cells = ((number, cell.strip()) for number, row in grid() for cell in row if isinstance(cell, str))
    doubtful = [(n, cell) for n, cell in cells if _is_ambiguous(cell)]
    if usual and all(usual in cell for _, cell in doubtful):
        return tables[decimals.index(usual)]
    raise _ambiguity(source, unit, doubtful)


def report(source: Source, table: Table, unit: str) -> None:
    """Tell the user what was left out."""
    for number, text, has_number in table.skipped:
        source.ignore(f"{unit} {number} ({excerpt(text)})")
        if has_number:
            source.warn("skipped_row", f"{unit} {number} ({excerpt(text)}) was skipped, numbers and all.")
    if table.may_be_numbered:
        source.warn(
            "ambiguous_numbering",
            "the first column was read as entries. If it only numbers the rows, delete its heading.",
        )


def counts_up(values: Array) -> bool:
    """Whether `values` are 0, 1, 2, … or 1, 2, 3, …."""
    return (
        values.size > 0 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(values.size))
    )


def _is_ambiguous(cell: str) -> bool:
    point, comma = numerals.number(cell, "."), numerals.number(cell, ",")
    return point is not None and comma is not None and abs(point - comma) > 0


def _ambiguity(source: Source, unit: str, doubtful: list[tuple[int, str]]) -> FileFormatError:
    where = f"in {unit} {doubtful[0][0]}, {doubtful[0][1]!r}" if doubtful else "a number"
    return source.error(
        f"{where} may be a decimal fraction or thousands, and no other entry tells which. "
        "Save the numbers without separators for thousands, or with more decimal places.",
        "ambiguous_file",
    )


def _row(number: int, raw: Sequence[Cell], decimal: str) -> _Row | None:
    end = len(raw)
    while end and _text(raw[end - 1]) == "":
        end -= 1
    if not end:
        return None
    first = next((i for i in range(end) if _value(raw[i], decimal) is not None), end)
    values = _values(raw[first:end], decimal) if first < end else None
    if values is not None:
        return _Row(number, tuple(map(_text, raw[:first])), values)
    parsed = [_text(cell) if (value := _value(cell, decimal)) is None else value for cell in raw[:end]]
    return _Row(number, tuple(map(_text, raw[:first])), None, parsed)


def _text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:g}"


def _value(cell: Cell, decimal: str) -> float | None:
    return numerals.number(cell, decimal) if isinstance(cell, str) else cell


def _values(cells: Sequence[Cell], decimal: str) -> Array | None:
    try:
        line = "\t".join(cells)  # type: ignore[arg-type]
        if decimal == "," and "." not in line:
            line = line.replace(",", ".")
        elif decimal == ",":
            raise ValueError
        if _ORDINARY.fullmatch(line) and len(words := line.split("\t")) == len(cells):
            return np.array(list(map(float, words)))
    except (TypeError, ValueError):
        pass  # Not all cells are ordinary numbers in text, so each gets a closer look.
    values = []
    for cell in cells:
        if (value := _value(cell, decimal)) is None:
            return None
        values.append(value)
    return np.array(values)


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_WORD.search(cell)) and not _FAILED_VALUE.fullmatch(cell)


def _matrix(rows: list[_Row], decimal: str) -> Table:
    # Ties go to the later layout, since titles come first.
    layouts = Counter(row.layout for row in reversed(rows) if row.layout and _has_sound_labels(row))
    if not layouts:
        suspect = next((row for row in rows if not _is_prose(row)), None)
        raise _fault(suspect, None) if suspect else _BadRow(0, "there are no numbers in it.")
    layout = layouts.most_common(1)[0][0]
    inside = [i for i, row in enumerate(rows) if row.layout == layout]
    above, body, below = rows[: inside[0]], rows[inside[0] : inside[-1] + 1], rows[inside[-1] + 1 :]
    header = above[-1] if above else None
    if len(body) > 1 and _numbers_the_columns(body[0], body[1]):
        header, above, body = body[0], [*above, body[0]], body[1:]
    _check_rows(above, body, below)

    values = np.array([row.values for row in body])
    heading = _index_heading(header, body[0]) if values.shape[1] > 1 and counts_up(values[:, 0]) else None
    if heading in _INDEX_HEADS:
        values = values[:, 1:]
    skipped = [
        (row.number, " ".join(map(_text, row.all_cells)).strip(), _has_number(row) and not _is_counting(row))
        for row in above + below
    ]
    return Table(
        values, decimal, skipped, heading is not None and heading not in _INDEX_HEADS and len(body) > 2
    )


def _check_rows(above: list[_Row], body: list[_Row], below: list[_Row]) -> None:
    model = body[0]
    for row in above:
        if not (_is_title(row, model) or (row is above[-1] and _numbers_the_columns(row, model))):
            raise _fault(row, model)
    for row in body:
        if (
            row.layout != model.layout
            or not _has_sound_labels(row)
            or (any(row.lead) and not any(model.lead))
        ):
            raise _fault(row, model)
    if len(body) > 1 and any(label.lower().rstrip(":") in ("total", "sum") for label in body[-1].lead):
        raise _BadRow(body[-1].number, "a row of totals is no part of a matrix. Delete it.")
    for row in below:
        as_wide = len(row.all_cells) == len(model.all_cells) > 1
        if (
            as_wide
            or not _is_title(row, model)
            or (any(model.lead) and len(row.all_cells) == len(model.lead) > 1)
        ):
            raise _fault(row, model)


def _has_number(row: _Row) -> bool:
    return len(row.lead) < len(row.all_cells)


def _has_sound_labels(row: _Row) -> bool:
    return all(not label or _is_word(label) for label in row.lead)


def _is_prose(row: _Row) -> bool:
    return not _has_number(row) and any(map(_is_word, row.lead))


def _is_title(row: _Row, model: _Row) -> bool:
    """Whether `row` cannot be a row of the matrix with a mistake in it."""
    filled = [cell for cell in row.all_cells if cell != ""]
    if not _has_number(row):
        entries = [cell for cell in row.lead[len(model.lead) :] if cell]
        is_rule = all(re.fullmatch(r"[-=_*+|:]{2,}", cell) for cell in row.lead if cell)
        is_phrase = len(filled) == 1 and re.search(r"[^\W\d_]{3}.* |\s.*[^\W\d_]{3}", row.lead[-1])
        return is_rule or bool(is_phrase) or any(map(_is_word, entries or filled))
    return _is_word(filled[0]) and not any(model.lead) and len(row.all_cells) != len(model.all_cells)


def _is_counting(row: _Row) -> bool:
    return row.values is not None and counts_up(row.values)


def _numbers_the_columns(row: _Row, model: _Row) -> bool:
    """Whether `row` is a header such as ",0,1,2": an empty corner above labels or row numbers."""
    if not _is_counting(row) or not row.lead or len(row.all_cells) != len(model.all_cells):
        return False
    if len(row.lead) == len(model.lead):
        return any(model.lead) and row.lead[-1].lower() in _INDEX_HEADS
    is_corner = len(row.lead) == len(model.lead) + 1 and row.lead[-1].lower() in _INDEX_HEADS
    # Without row numbers below it, the empty corner is a missing entry.
    return is_corner and model.all_cells[len(model.lead)] in (0, 1)


def _index_heading(header: _Row | None, model: _Row) -> str | None:
    """What the header calls the first column of numbers; None if that cannot be a column of labels."""
    if header is None or any(model.lead):
        return None
    cells, width = header.all_cells, len(model.all_cells)
    if len(cells) == width - 1 > 1 and not model.lead:  # R leaves out the corner; so may a title's words.
        return "?"
    return _text(cells[len(model.lead)]).lower() if len(cells) == width else None


def _fault(row: _Row, model: _Row | None) -> _BadRow:
    cells = row.all_cells
    if model and _is_prose(row):
        text = excerpt(" ".join(row.lead).strip())
        return _BadRow(
            row.number, f"{text} interrupts the numbers. Give each matrix a file or sheet of its own."
        )
    labels = (
        len(model.lead) if model else next((i for i, c in enumerate(cells) if c != "" and not _is_word(c)), 0)
    )
    for column, cell in enumerate(cells):
        is_label = column < labels and (cell == "" or (_is_word(cell) and (model is None or any(model.lead))))
        if cell == "" and not is_label:
            return _BadRow(row.number, f"column {column + 1} is empty. Write 0 where an entry is zero.")
        if isinstance(cell, str) and not is_label:
            return _BadRow(row.number, f"column {column + 1}, {numerals.not_a_number(cell)}")
    assert model is not None and model.values is not None
    count = len(cells) - len(row.lead)
    return _BadRow(
        row.number,
        f"the row has {count} number{'s' * (count != 1)}, but others have {model.values.size}. "
        "Give one whole matrix, with 0 where an entry is zero.",
    )
