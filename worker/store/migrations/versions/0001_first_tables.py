"""Users, tokens, systems and jobs."""

import secrets
from typing import Any

from alembic import op
from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKeyConstraint,
    PrimaryKeyConstraint,
    Table,
    Text,
    UniqueConstraint,
)

revision = "0001"
down_revision = None

_OWNED = {"id": Text, "owner": Text, "shared": Boolean, "created_at": Double, "size_bytes": BigInteger}


def upgrade() -> None:
    installation = _table(
        "installation", {"id": Text, "has_folder": Boolean, "tidied_at": Double, "keep_files_until": Double}
    )
    users = _table("users", {"name": Text, "served_at": Double}, key=("name",))
    _table(
        "tokens",
        {"id": Text, "digest": Text, "owner": Text, "admin": Boolean, "created_at": Double},
        _owner("tokens"),
        UniqueConstraint("digest", name="uq_tokens_digest"),
        optional={"revoked_at": Double},
    )
    _table(
        "systems",
        {**_OWNED, "name": Text, "traits": JSON, "notes": JSON, "used_at": Double},
        _owner("systems"),
        optional={"job": Text},
    )
    _table(
        "jobs",
        {**_OWNED, "request": JSON, "files": JSON, "attempts": BigInteger, "due_at": Double}
        | dict.fromkeys(["verb", "system_name", "status", "message"], Text),
        _owner("jobs"),
        UniqueConstraint("owner", "idempotency_key", name="uq_jobs_owner_idempotency_key"),
        optional={"error": JSON}
        | dict.fromkeys(["idempotency_key", "attempt", "reduced_system"], Text)
        | dict.fromkeys(["fraction", "started_at", "finished_at"], Double),
    )
    _table(
        "job_inputs",
        {"job": Text, "role": Text, "system": Text},
        ForeignKeyConstraint(["job"], ["jobs.id"], name="fk_job_inputs_job", ondelete="CASCADE"),
        key=("job", "role"),
    )
    for table in ("systems", "jobs"):
        _index(table, "owner")
        _index(table, "created_at")
    _index("jobs", "status", "owner")
    _index("job_inputs", "system")

    identity = {"id": secrets.token_hex(10), "has_folder": False, "tidied_at": 0, "keep_files_until": 0}
    op.bulk_insert(installation, [identity])
    op.bulk_insert(users, [{"name": "admin", "served_at": 0}])


def _table(
    name: str,
    required: dict[str, Any],
    *constraints: Any,
    optional: dict[str, Any] | None = None,
    key: tuple[str, ...] = ("id",),
) -> Table:
    kinds = required | (optional or {})
    columns = [Column(column, kind, nullable=column not in required) for column, kind in kinds.items()]
    return op.create_table(name, *columns, PrimaryKeyConstraint(*key, name=f"pk_{name}"), *constraints)


def _owner(table: str) -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["owner"], ["users.name"], name=f"fk_{table}_owner")


def _index(table: str, *columns: str) -> None:
    op.create_index("_".join(["ix", table, *columns]), table, list(columns))
