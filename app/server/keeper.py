"""Keeps a child process running."""

import logging
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from worker import lifeline

log = logging.getLogger(__name__)

_STOP_SECONDS = 8
_LONGEST_PAUSE_SECONDS = 30


class Keeper:
    """A context in which the process is started again whenever it ends."""

    def __init__(self, name: str, start: Callable[[], subprocess.Popen[bytes]]) -> None:
        self._name, self._start = name, start
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._keep, name=f"keeper of the {name}", daemon=True)

    def __enter__(self) -> Self:
        self._process = self._start()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._thread.join()
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        lifeline.kill(self._process)

    def _keep(self) -> None:
        started, pause = time.monotonic(), 0.1
        while not self._leaving.wait(0.2):
            if (code := self._process.poll()) is None:
                continue
            pause = 0.2 if time.monotonic() - started > 60 else min(2 * pause, _LONGEST_PAUSE_SECONDS)
            if self._leaving.wait(pause):
                return
            log.warning("The %s ended; starting it again", self._name, extra={"exit_code": code})
            started = time.monotonic()
            try:
                self._process = self._start()
            except Exception:
                log.exception("The %s did not start", self._name)
