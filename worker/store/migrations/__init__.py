"""Alembic's scripts. A revision is a file versions/NNNN_what_it_does.py whose `revision` is "NNNN"."""

from pathlib import Path

from sqlalchemy import inspect, text

from worker.errors import SetupError
from worker.store.database import Database, Transaction

_HERE = Path(__file__).parent

REVISIONS = sorted(path.name[:4] for path in (_HERE / "versions").glob("[0-9]*.py"))


def migrate(database: Database) -> None:
    with database.read() as session:
        if revision(session) == REVISIONS[-1]:
            return
    database.prepare()
    with database.write() as session:
        upgrade(session, REVISIONS[-1])


def revision(session: Transaction) -> str | None:
    """None for an empty database."""
    if not inspect(session.connection()).has_table("alembic_version"):
        return None
    found: str | None = session.scalar(text("SELECT version_num FROM alembic_version"))
    if found is not None and found not in REVISIONS:
        raise SetupError(
            f"The database has the schema {found}, which this release does not know. Run a newer Gramian."
        )
    return found


def upgrade(session: Transaction, target: str) -> None:
    """Migrate inside the caller's transaction: all of it happens, or nothing."""
    if revision(session) == target:
        return
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": session.connection()})
    config.set_main_option("script_location", str(_HERE).replace("%", "%%"))
    command.upgrade(config, target)
