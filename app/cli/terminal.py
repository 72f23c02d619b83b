"""Text and tables on the terminal. Results go to standard output, everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.cli.failures import printable


def show_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def show(text: str, style: str = "") -> None:
    Console(soft_wrap=True).print(Text(printable(text), style))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def warn(text: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble(("Warning: ", "yellow"), printable(text)))


def show_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    """Columns without lines. Cells are plain text, never markup, and the first column is never cut."""
    rows = list(rows)
    table = Table(box=None, show_header=bool(header), pad_edge=False)
    for index in range(len(header or rows[0])):
        title = header[index] if header else ""
        table.add_column(title, no_wrap=index == 0, overflow="fold", style="" if index or header else "dim")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    # A program that reads the output wants each row on one line.
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with console.capture() as captured:
        console.print(table)
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n")
