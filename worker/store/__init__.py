"""The service's records in SQL, and its files in the data folder.

The rows are the truth. A file is complete and in place before a row names it, never changes, and is deleted
only after its row. So a crash at any point leaves at most a file that no row names, which is tidied away.
"""

from dataclasses import dataclass
from typing import Self

from sqlalchemy import select

from worker.errors import SetupError
from worker.settings import Settings
from worker.store import migrations
from worker.store.database import Database
from worker.store.folder import Folder
from worker.store.schema import Installation


@dataclass(frozen=True)
class Store:
    settings: Settings
    database: Database
    folder: Folder
    #: Ties the database, the folder and the queue together.
    id: str

    @classmethod
    def open(cls, settings: Settings) -> Self:
        """Create or migrate the store. Any number of processes may do so at once."""
        folder = Folder.prepare(settings.data_dir)
        database = Database(settings)
        try:
            migrations.migrate(database)
            return cls(settings, database, folder, _pair(database, folder))
        except BaseException:
            database.close()
            raise

    def close(self) -> None:
        self.database.close()


def _pair(database: Database, folder: Folder) -> str:
    """Refuse a folder of another database: all its files would look like leftovers."""
    with database.read() as session:
        installation = session.scalars(select(Installation)).one()
    if not installation.has_folder:
        with database.write() as session:
            installation = session.scalars(select(Installation)).one()
            if not installation.has_folder and folder.installation() is None:
                folder.mark(installation.id)
            installation.has_folder = installation.has_folder or folder.installation() == installation.id
    if folder.installation() != installation.id:
        raise SetupError(
            f"The data folder {folder.root} and the database do not belong together. Give every process the "
            "same GRAMIAN_DATA_DIR and GRAMIAN_DATABASE_URL. To change the database, back up and restore."
        )
    return installation.id
