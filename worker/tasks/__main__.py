"""The subprocess: imports what it will need, waits for one task, does it and ends."""

import faulthandler
import gc
import json
import math
import os
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from gramian.errors import GramianError, TooLargeError
from worker import lifeline
from worker.errors import DiskFullError, internal_error, is_disk_full, problem


def main(preload: str, niceness: str) -> None:
    lifeline.hold()
    _give_way(int(niceness))
    send = _channel()
    gc.disable()  # Imports make no garbage, but set off many collections.
    import_module(preload)
    gc.freeze()
    gc.enable()
    if line := sys.stdin.readline():
        try:
            send({"answer": _perform(Path(json.loads(line)), send)})
        except Exception as error:
            send({"problem": problem(_explained(error))})
    os._exit(0)


def _give_way(niceness: int) -> None:
    """Leave the cores to the API, and be the first to go when memory runs out."""
    os.nice(niceness)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    # A service manager signals every process at once. That is no crash: the parent will end this one.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    faulthandler.enable()


def _channel() -> Callable[[Any], None]:
    """Take standard output for messages; what libraries print goes to standard error."""
    pipe = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def send(message: Any) -> None:
        pipe.write(json.dumps(message, allow_nan=False) + "\n")
        pipe.flush()

    return send


def _perform(scratch: Path, send: Callable[[Any], None]) -> Any:
    def progress(message: str, fraction: float | None) -> None:
        share = None if fraction is None or math.isnan(fraction) else min(max(float(fraction), 0.0), 1.0)
        send({"progress": [message, share]})

    tempfile.tempdir = str(scratch)
    order = json.loads((scratch / "task.json").read_text())
    module, name = order["task"].split(".")
    extras = {"progress": progress} if module == "verbs" else {}
    return getattr(import_module(f"worker.tasks.{module}"), name)(scratch, **order["arguments"], **extras)


def _explained(error: Exception) -> GramianError:
    if is_disk_full(error) or is_disk_full(error.__cause__ or error):
        return DiskFullError()
    if isinstance(error, GramianError):
        return error
    if isinstance(error, MemoryError):
        return TooLargeError("The machine has not enough memory for this. Try a smaller or a sparse model.")
    traceback.print_exception(error)
    return internal_error()


if __name__ == "__main__":
    main(*sys.argv[1:])
