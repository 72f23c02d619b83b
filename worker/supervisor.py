"""Sees jobs through, one at a time: renews the lease, relays progress, and records how the attempt ended."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from worker.errors import CrashError, DatabaseDownError, DiskFullError, ServiceError, internal_error
from worker.runner import Budget, Report, Runner
from worker.store import Store, attempts
from worker.store.attempts import Attempt

log = logging.getLogger(__name__)

T = TypeVar("T")

_CONTACT_SECONDS = 0.25
_UNWRITABLE = (DatabaseDownError, DiskFullError)


class _Lost(Exception):
    """The job was cancelled, or given to another worker."""


class _Stopping(Exception):
    """The worker is shutting down."""


class Supervisor:
    def __init__(self, store: Store, stopping: Callable[[], bool]) -> None:
        settings = store.settings
        budget = Budget(settings.job_seconds, settings.memory_per_job, "GRAMIAN_JOB")
        self._store, self._stopping = store, stopping
        self.runner = Runner(
            "worker.tasks.verbs", budget, threads=settings.threads_per_job, niceness=settings.job_niceness
        )

    def work(self) -> None:
        """Run jobs until none is left. If the database fails, a sweeper calls again when it is back."""
        with suppress(_Stopping, *_UNWRITABLE):
            while not self._stopping() and (attempt := attempts.claim(self._store)):
                self._attend(attempt)
            if not self._stopping():
                self.runner.warm_up()

    def _attend(self, attempt: Attempt) -> None:
        store = self._store
        try:
            answer = self._compute(attempt)
            if not self._insist(lambda: attempts.succeed(store, attempt, answer)):
                raise _Lost
        except _Lost:
            attempts.unstage(store, attempt)
            log.info("Attempt dropped: the job was cancelled or taken back", extra={"job": attempt.job})
        except (_Stopping, SystemExit):
            attempts.release(store, attempt)
            raise
        except Exception as error:
            self._insist(lambda: attempts.unstage(store, attempt))
            self._record(attempt, error)

    def _compute(self, attempt: Attempt) -> Any:
        folder = self._store.folder
        arguments = {
            "verb": attempt.verb,
            "systems": {role: str(folder.system(id)) for role, id in attempt.inputs.items()},
            "options": attempt.options,
            "reduced_id": attempt.token,
            "cache_folder": str(folder.cache(attempt.owner)),
            "cache_bytes": self._store.settings.cache_bytes,
        }
        lease = _Lease(self._store, attempt, self._stopping)
        with folder.scratch(attempt.token) as scratch:
            answer = self.runner.run(
                "verbs.compute", arguments, scratch, on_tick=lease.keep, labels={"job": attempt.job}
            )
            attempts.stage(self._store, attempt, scratch)
        return answer

    def _record(self, attempt: Attempt, error: Exception) -> None:
        if not isinstance(error, ServiceError):
            log.error("The supervisor failed", exc_info=error, extra={"job": attempt.job})
        may_pass = isinstance(error, CrashError | DiskFullError) or not isinstance(error, ServiceError)
        known = error if isinstance(error, ServiceError) else internal_error()
        self._insist(lambda: (attempts.retry if may_pass else attempts.fail)(self._store, attempt, known))

    def _insist(self, step: Callable[[], T]) -> T:
        """Wait out a database that is down, rather than throw finished work away."""
        while True:
            with suppress(*_UNWRITABLE):
                return step()
            if self._stopping():
                raise _Stopping
            time.sleep(2 * _CONTACT_SECONDS)


class _Lease:
    def __init__(self, store: Store, attempt: Attempt, stopping: Callable[[], bool]) -> None:
        self._store, self._attempt, self._stopping = store, attempt, stopping
        self._contacted = self._renewed = time.monotonic()
        self._reported: Report | None = None

    def keep(self, report: Report | None) -> None:
        """Raises when the computation should end. While the database is down, it goes on."""
        if self._stopping():
            raise _Stopping
        if (now := time.monotonic()) - self._contacted < _CONTACT_SECONDS:
            return
        self._contacted = now
        with suppress(*_UNWRITABLE):
            if report != self._reported or now - self._renewed > self._store.settings.lease_seconds / 5:
                held = attempts.renew(self._store, self._attempt, report)
                self._renewed, self._reported = now, report
            else:
                held = attempts.holds(self._store, self._attempt)
            if not held:
                raise _Lost
