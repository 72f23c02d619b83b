"""Jobs, as their users see them. What workers do with them is in `attempts`."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import func, select

from worker.errors import ConflictError, NotFoundError, ServiceError
from worker.store import Store, owned
from worker.store.database import Transaction
from worker.store.schema import ACTIVE, Job, JobInput, StoredSystem, new_id
from worker.tasks import RESULT_FILE

log = logging.getLogger(__name__)

WAITING = "Waiting for a worker"


@dataclass(frozen=True)
class Order:
    verb: str
    request: dict[str, Any]
    #: The request's systems: role → ID.
    inputs: Mapping[str, str]
    idempotency_key: str | None = None


class State(NamedTuple):
    """What changes while a client waits."""

    status: str
    message: str
    fraction: float | None


def submit(store: Store, user: str, order: Order, check: Callable[[dict[str, Any]], None]) -> Job:
    """Queue a job, unless `check` objects to the traits of its systems, which it is given by role."""
    with store.database.write() as session:
        if earlier := _same_submission(session, user, order):
            return earlier
        systems = {role: owned.visible(session, StoredSystem, id, user) for role, id in order.inputs.items()}
        check({role: system.traits for role, system in systems.items()})
        _check_limits(store, session, user)
        job = Job(
            id=new_id(),
            owner=user,
            verb=order.verb,
            request=order.request,
            system_name=systems["system"].name,
            idempotency_key=order.idempotency_key,
            message=WAITING,
            created_at=session.now,
            due_at=0.0,
        )
        session.add(job)
        session.flush()
        for role, system in systems.items():
            system.used_at = session.now
            session.add(JobInput(job=job.id, role=role, system=system.id))
    log.info("Job queued", extra={"job": job.id, "verb": job.verb, "user": user})
    return job


def get(store: Store, user: str, id: str) -> Job:
    with store.database.read() as session:
        return owned.visible(session, Job, id, user)


def find(
    store: Store, user: str, window: owned.Window, *, system: str | None, verb: str | None, status: str | None
) -> owned.Page[Job]:
    filters = [column == value for column, value in ((Job.verb, verb), (Job.status, status)) if value]
    if system is not None:
        filters.append(Job.id.in_(select(JobInput.job).where(JobInput.system == system)))
    return owned.page(store, Job, user, window, filters)


def states(store: Store, ids: Collection[str]) -> dict[str, State]:
    query = select(Job.id, Job.status, Job.message, Job.fraction).where(Job.id.in_(ids))
    with store.database.read() as session:
        return {
            id: State(status, message, fraction) for id, status, message, fraction in session.execute(query)
        }


def file(store: Store, job: Job, name: str = RESULT_FILE) -> Path:
    """Where a file of the job's result lies, or will lie once it is rendered."""
    if job.status in ACTIVE:
        raise ConflictError(
            f"The job is still {job.status}. Wait with GET /v1/jobs/{job.id}?wait=60.",
            code="job_not_finished",
        )
    if job.error is not None:
        raise ConflictError(f"The job failed. {job.error['detail']}", code="job_failed")
    if job.attempt is None:
        raise ConflictError("The job was cancelled. Submit it again for a result.", code="job_cancelled")
    if name != RESULT_FILE and name not in job.files:
        raise NotFoundError(f"The result has no such file. Its files are: {', '.join(job.files)}.")
    return store.folder.result(job.attempt) / name


def share(store: Store, user: str, id: str, shared: bool) -> Job:
    with store.database.write() as session:
        job = owned.changeable(session, Job, id, user)
        job.shared = shared
        if job.reduced_system and (reduced := session.get(StoredSystem, job.reduced_system)):
            reduced.shared = shared
    return job


def cancel(store: Store, user: str, id: str) -> Job:
    """Taking the token away is all it needs: the supervisor notices, and could not publish anyway."""
    with store.database.write() as session:
        job = owned.changeable(session, Job, id, user)
        if job.status in ACTIVE:
            job.status, job.message, job.fraction = "cancelled", "Cancelled", None
            job.attempt, job.finished_at = None, session.now
            log.info("Job cancelled", extra={"job": id, "user": user})
    return job


def delete(store: Store, user: str, id: str) -> None:
    with owned.deleting(store) as (session, doomed):
        job = owned.changeable(session, Job, id, user)
        if job.status in ACTIVE:
            raise ConflictError(f"The job is still {job.status}. Cancel it first.", code="job_active")
        session.delete(job)
        if job.attempt is not None:
            doomed.append(store.folder.result(job.attempt))


def count_queued(session: Transaction, user: str) -> int:
    return session.scalars(select(func.count()).where(Job.status == "queued", Job.owner == user)).one()


def _same_submission(session: Transaction, user: str, order: Order) -> Job | None:
    if order.idempotency_key is None:
        return None
    job = session.scalar(select(Job).where(Job.owner == user, Job.idempotency_key == order.idempotency_key))
    if job is not None and (job.verb, job.request) != (order.verb, order.request):
        raise ConflictError(
            f"This Idempotency-Key belongs to the job {job.id}, whose request differs. Use a new key.",
            code="idempotency_key_reused",
        )
    return job


def _check_limits(store: Store, session: Transaction, user: str) -> None:
    if (queued := count_queued(session, user)) >= store.settings.queued_jobs:
        raise ServiceError(
            f"You have {queued} queued jobs, the most that a user may. Wait for some or cancel them, or ask "
            "the administrator to raise GRAMIAN_QUEUED_JOBS.",
            code="too_many_jobs",
            status=429,
        )
    owned.check_quota(store, session, user)
    owned.check_disk(store)
