"""Writes a system in the format that is asked for."""

from importlib import import_module
from pathlib import Path

from gramian.errors import InvalidOptionError
from gramian.system import System

#: Each format's usual file ending.
FORMATS = {"mat": ".mat", "npz": ".npz", "mtx": ".zip", "json": ".json"}

_WRITERS = {"mat": "mat", "npz": "npz", "mtx": "matrix_market", "json": "json_file"}


def save(system: System, path: str | Path, format: str | None = None) -> None:
    """Write `system` so that `load` returns it exactly. A write that fails leaves the old file as it was.

    `format` is "mat", "npz", "json" or "mtx" (a zip of Matrix Market files), and by default follows from
    the path's ending: .mat, .npz, .json or .zip.
    """
    if not isinstance(system, System):
        raise TypeError(
            f"save(system, path) takes a System, not a {type(system).__name__}. "
            "A reduction has its model in `.system`."
        )
    chosen = _format_of(Path(path)) if format is None else format
    if chosen not in FORMATS:
        raise InvalidOptionError(f"The format {format!r} is unknown. Choose one of {', '.join(FORMATS)}.")
    import_module(f"gramian.io.{_WRITERS[chosen]}").write(system, path)


def _format_of(path: Path) -> str:
    for format, ending in FORMATS.items():
        if path.suffix.lower() == ending:
            return format
    if path.suffix.lower() == ".mtx":
        raise InvalidOptionError(
            f"A Matrix Market file holds one matrix, so a system is a zip of them: save to {path.stem}.zip."
        )
    raise InvalidOptionError(
        f"The name {path.name!r} tells no format. End it in one of {', '.join(FORMATS.values())}."
    )
