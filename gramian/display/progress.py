"""A progress bar for terminals and notebooks."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from gramian.context import Progress


@contextmanager
def progress_bar(enabled: bool | None = None) -> Iterator[Progress | None]:
    """A listener that draws on standard error; by default only where a person watches."""
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if enabled is None else enabled):
        yield None
        return
    columns = BarColumn(24), TaskProgressColumn(), TimeElapsedColumn()
    with Bar(
        *columns, TextColumn("{task.description}", markup=False), console=console, transient=True
    ) as bar:
        task = bar.add_task("Starting", total=None)

        def listen(message: str, fraction: float | None) -> None:
            # `update` cannot take a total away again, and a task without one is drawn as a pulse.
            bar.tasks[0].total = None if fraction is None else 1.0
            bar.update(task, description=message, completed=min(fraction or 0.0, 0.999), refresh=False)

        yield listen
