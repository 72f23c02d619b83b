"""The flags that say how to read files, and the reading itself."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gramian
from app.cli import terminal
from gramian.errors import InvalidOptionError


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "system", nargs="+", metavar="FILE", help="the system: one file or several, an archive or a folder"
    )


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the system")
    group.add_argument(
        "--variable",
        action="append",
        default=[],
        metavar="FIELD=NAME",
        help="take a field from this variable, sheet or file, as in C=Clin or N=Na,Nb; N= leaves it out",
    )
    group.add_argument("--dt", type=float, metavar="X", help="the sample time; 0 means continuous time")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for wish in args.variable:
        field, equals, name = wish.partition("=")
        if not equals:
            raise InvalidOptionError(f"--variable {wish}: write FIELD=NAME, as in C=Clin.")
        variables[field] = name.split(",") if name and field in ("N", "M") else name or None
    return {"variables": variables or None, "dt": args.dt}


def load(paths: Sequence[str], **options: Any) -> "gramian.System":
    with warnings.catch_warnings(record=True, action="always") as doubts:
        system = gramian.load(*map(Path, paths), **options)
    for doubt in doubts or []:
        terminal.warn(str(doubt.message))
    return system
