"""A result's report and plot."""

from pathlib import Path
from typing import Any

from gramian import display
from gramian.io.output import replacing
from gramian.verbs import VERBS
from worker.tasks import OUTPUT_FILE


def render(scratch: Path, *, name: str, verb: str, path: str, title: str, request: dict[str, Any]) -> None:
    result = VERBS[verb].result.model_validate_json(Path(path).read_bytes())
    if name == "report.html":
        content = display.report(result, title=title, request=request).encode()
    else:
        content = display.plot_bytes(result, name.rpartition(".")[2])
    with replacing(scratch / OUTPUT_FILE) as file:
        file.write(content)
