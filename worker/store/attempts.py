"""A job's life on a worker: claim, lease, and the ways in which an attempt ends.

A claim gives a fresh token. Every later step acts only while the job's row still holds that token, and can
be repeated, so a step whose outcome a broken connection hid is simply tried again.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import aliased

from gramian.errors import GramianError
from worker.errors import CrashError, ServiceError, problem, storable
from worker.store import Store, owned, systems
from worker.store.database import Transaction
from worker.store.folder import publish, remove, size_of
from worker.store.jobs import WAITING
from worker.store.schema import Job, JobInput, StoredSystem, User, new_id
from worker.tasks import RESULT_FOLDER, SYSTEM_FILE

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attempt:
    job: str
    #: Also names the attempt's folders, and becomes the ID of a reduced model.
    token: str
    owner: str
    verb: str
    options: dict[str, Any]
    #: Role → system ID.
    inputs: dict[str, str]


def startable(store: Store, limit: int) -> list[str]:
    """The IDs of jobs that wait for nothing but a worker. On a full disk they wait for room."""
    if not owned.disk_has_room(store):
        return []
    with store.database.read() as session:
        query = select(Job.id).where(Job.status == "queued", Job.due_at <= session.now)
        return list(session.scalars(query.order_by(Job.created_at.desc()).limit(limit)))


def claim(store: Store) -> Attempt | None:
    """Take the oldest job of the user with the fewest running, or among those the one served longest ago."""
    if not startable(store, 1):
        return None
    other = aliased(Job)
    running = (
        select(func.count()).where(other.status == "running", other.owner == User.name).scalar_subquery()
    )
    with store.database.write() as session:
        ready = (Job.status == "queued", Job.due_at <= session.now, Job.owner == User.name)
        waiting = select(User).where(select(Job.id).where(*ready).exists())
        if (user := session.scalar(waiting.order_by(running, User.served_at).limit(1))) is None:
            return None
        oldest = select(Job).where(*ready, User.name == user.name).order_by(Job.created_at).limit(1)
        job = session.scalars(oldest).one()
        user.served_at = job.started_at = session.now
        job.status, job.message, job.attempts = "running", "Starting", job.attempts + 1
        job.attempt = token = new_id()
        job.due_at = session.now + store.settings.lease_seconds
        inputs = {each.role: each.system for each in session.scalars(select(JobInput).filter_by(job=job.id))}
    log.info(
        "Job started", extra={"job": job.id, "verb": job.verb, "user": job.owner, "attempt": job.attempts}
    )
    options = {name: value for name, value in job.request.items() if name not in inputs}
    return Attempt(job.id, token, job.owner, job.verb, options, inputs)


def holds(store: Store, attempt: Attempt) -> bool:
    with store.database.read() as session:
        return session.scalar(select(Job.attempt).where(Job.id == attempt.job)) == attempt.token


def renew(store: Store, attempt: Attempt, report: tuple[str, float | None] | None) -> bool:
    with store.database.write() as session:
        if job := _held(session, attempt):
            job.due_at = session.now + store.settings.lease_seconds
            if report is not None:
                job.message, job.fraction = storable(report[0]), report[1]
    return job is not None


def stage(store: Store, attempt: Attempt, scratch: Path) -> None:
    """Move the attempt's files into place. Nobody sees them before `succeed`."""
    publish(scratch / RESULT_FOLDER, store.folder.result(attempt.token))
    if (scratch / SYSTEM_FILE).exists():
        publish(scratch / SYSTEM_FILE, store.folder.system(attempt.token))


def unstage(store: Store, attempt: Attempt) -> None:
    """Delete the attempt's files, unless a commit that seemed to fail has published them after all."""
    with store.database.read() as session:
        job = session.scalar(
            select(Job.id).filter_by(id=attempt.job, attempt=attempt.token, status="succeeded")
        )
        published = job or session.get(StoredSystem, attempt.token)
    if not published:
        remove(store.folder.result(attempt.token))
        remove(store.folder.system(attempt.token))


def succeed(store: Store, attempt: Attempt, answer: Mapping[str, Any]) -> bool:
    """Publish the result and the reduced model in one commit. False if the job is no longer ours."""
    with store.database.write() as session:
        if (job := _held(session, attempt)) is None:
            return bool(session.scalar(select(Job.id).filter_by(id=attempt.job, attempt=attempt.token)))
        size = size_of(store.folder.result(attempt.token))
        reduced = answer["reduced"] and _reduced_system(store, session, job, answer["reduced"])
        owned.check_quota(store, session, job.owner, size + (reduced.size_bytes if reduced else 0))
        if reduced:
            reduced.job, reduced.shared, job.reduced_system = job.id, job.shared, reduced.id
            session.add(reduced)
        job.status, job.message, job.fraction, job.finished_at = "succeeded", "Done", 1.0, session.now
        job.files, job.size_bytes = answer["files"], size
        seconds = round(session.now - (job.started_at or session.now), 3)
    log.info("Job succeeded", extra={"job": attempt.job, "seconds": seconds})
    return True


def fail(store: Store, attempt: Attempt, error: GramianError) -> None:
    with store.database.write() as session:
        if job := _held(session, attempt):
            _fail(session, job, error)


def retry(store: Store, attempt: Attempt, error: ServiceError) -> None:
    """After a fault that may not come again: queue the job once more, if it has attempts left."""
    with store.database.write() as session:
        if job := _held(session, attempt):
            _retry(store, session, job, error)


def release(store: Store, attempt: Attempt) -> None:
    """Hand a job back at shutdown. That costs it no attempt."""
    with store.database.write() as session:
        if job := _held(session, attempt):
            job.attempts -= 1
            requeue(job, WAITING, 0.0)
            log.info("Job handed back", extra={"job": job.id})


def expire(store: Store, *, everything: bool = False) -> None:
    """Take back the jobs whose leases have run out, or all where no worker can be alive."""

    def overdue(session: Transaction) -> list[Job]:
        query = select(Job).where(Job.status == "running")
        return list(session.scalars(query if everything else query.where(Job.due_at < session.now)))

    with store.database.read() as session:
        if not overdue(session):
            return
    with store.database.write() as session:
        for job in overdue(session):
            _retry(store, session, job, CrashError("The worker died or stopped answering."))


def requeue(job: Job, message: str, due_at: float) -> None:
    job.status, job.message, job.fraction, job.due_at = "queued", message, None, due_at
    job.attempt = job.started_at = None


def _held(session: Transaction, attempt: Attempt) -> Job | None:
    return session.scalar(select(Job).filter_by(id=attempt.job, attempt=attempt.token, status="running"))


def _reduced_system(store: Store, session: Transaction, job: Job, facts: Mapping[str, Any]) -> StoredSystem:
    assert job.attempt is not None
    ending = f" ({facts['method']}, order {facts['traits']['n_states']})"
    name = job.system_name[: systems.NAME_LENGTH - len(ending)]
    return systems.new_record(store, session, job.attempt, job.owner, name + ending, facts)


def _retry(store: Store, session: Transaction, job: Job, error: ServiceError) -> None:
    if job.attempts >= store.settings.job_attempts:
        detail = f"{error.message} That was attempt {job.attempts}, the last. The server's log may tell more."
        _fail(session, job, ServiceError(detail, code=error.code, status=max(error.status, 500)))
        return
    pause = store.settings.retry_seconds * 2 ** min(job.attempts - 1, 8)
    requeue(job, f"{error.message} Waiting for attempt {job.attempts + 1}", session.now + pause)
    log.warning("Job will be tried again", extra={"job": job.id, "cause": error.message})


def _fail(session: Transaction, job: Job, error: GramianError) -> None:
    job.status, job.message, job.fraction, job.error = "failed", "Failed", None, problem(error)
    job.attempt, job.finished_at = None, session.now
    log.info("Job failed", extra={"job": job.id, "code": error.code})
