"""Deletes what retention has given up, and the files that crashes left behind."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from sqlalchemy import select

from worker.store import Store, owned, systems
from worker.store.folder import remove
from worker.store.schema import Installation, Job, StoredSystem, is_id

log = logging.getLogger(__name__)

_DAY = 86_400
#: A file is in place a moment before its row.
_GRACE_SECONDS = 3600
_BATCH = 1000


def take_turn(store: Store, period: float) -> bool:
    """True for one of all the processes, once in `period` seconds."""
    with store.database.write() as session:
        installation = session.scalars(select(Installation)).one()
        if due := abs(session.now - installation.tidied_at) >= period:
            installation.tidied_at = session.now
    return due


def apply_retention(store: Store) -> None:
    """Delete jobs that ended, and systems that were last used, too long ago. What is shared stays."""
    if store.settings.retention_days is None:
        return
    age = store.settings.retention_days * _DAY
    with owned.deleting(store) as (session, doomed):
        ended = select(Job).where(Job.finished_at < session.now - age, ~Job.shared)
        for job in session.scalars(ended.limit(_BATCH)).all():
            session.delete(job)
            doomed += [store.folder.result(job.attempt)] if job.attempt else []
            log.info("Job deleted by retention", extra={"job": job.id})
        idle = select(StoredSystem).where(
            StoredSystem.used_at < session.now - age,
            ~StoredSystem.shared,
            StoredSystem.id.not_in(systems.needed()),
        )
        for system in session.scalars(idle.limit(_BATCH)).all():
            session.delete(system)
            doomed.append(store.folder.system(system.id))
            log.info("System deleted by retention", extra={"system": system.id})
    for entry in _older_than(store.folder.root.glob("cache/*/*"), age):
        remove(entry)


def remove_leftovers(store: Store) -> None:
    # Listed before the rows are read, so that nothing newer than the rows is judged by them.
    root = store.folder.root
    attempts = [path for path in root.glob("scratch/*") if is_id(path.name)]
    published = [
        path for part in ("systems", "results") for path in root.glob(f"{part}/*") if is_id(path.stem)
    ]
    old = _older_than(published, _GRACE_SECONDS) + _older_than(root.glob("scratch/request-*"), _DAY)
    with owned.deleting(store) as (session, doomed):
        tokens = select(Job.attempt).where(Job.attempt.is_not(None))
        running = set(session.scalars(tokens.where(Job.status == "running")))
        named = {
            *(store.folder.system(id) for id in [*session.scalars(select(StoredSystem.id)), *running] if id),
            *(store.folder.result(token) for token in session.scalars(tokens) if token),
        }
        doomed += [path for path in attempts if path.name not in running]
        doomed += [path for path in old if path not in named]


def empty(store: Store, part: Literal["cache", "scratch"]) -> None:
    for path in store.folder.root.glob(f"{part}/*"):
        remove(path)


def _older_than(paths: Iterable[Path], seconds: float) -> list[Path]:
    old = []
    for path in paths:
        with suppress(OSError):
            if path.stat().st_mtime <= time.time() - seconds:
                old.append(path)
    return old
