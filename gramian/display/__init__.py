"""Shows results to people: as words, plots and HTML. The names load on first use: Matplotlib is slow."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gramian.display.figures import plot, plot_bytes
    from gramian.display.pages import html, report
    from gramian.display.summary import summarize

__all__ = ["html", "plot", "plot_bytes", "report", "summarize"]

_HOMES = {
    "plot": "figures",
    "plot_bytes": "figures",
    "html": "pages",
    "report": "pages",
    "summarize": "summary",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
