"""Reads and writes systems. The names load on first use, so that a job pays only for `npz`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gramian.io.limits import Limits

if TYPE_CHECKING:
    from gramian.io.reading import Reading, load, read
    from gramian.io.saving import FORMATS, save

__all__ = ["FORMATS", "Limits", "Reading", "load", "read", "save"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gramian.io' has no attribute {name!r}")
    return getattr(
        import_module("gramian.io." + ("saving" if name in ("FORMATS", "save") else "reading")), name
    )
