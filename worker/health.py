"""A health check for a worker's container: `python -P -m worker.health` exits with 0 if all is well."""

import socket
from contextlib import closing, suppress

from worker.queue import BrokerDownError, Queue
from worker.settings import Settings
from worker.store.folder import Folder


def is_working(settings: Settings) -> bool:
    """Whether a worker on this host has told the broker within the last seconds that it is alive."""
    installation = Folder(settings.data_dir).installation()
    if settings.broker_url and installation:
        with suppress(BrokerDownError), closing(Queue(settings.broker_url, installation)) as queue:
            return any(name.startswith(f"{socket.gethostname()}:") for name in queue.workers())
    return False


if __name__ == "__main__":
    raise SystemExit(0 if is_working(Settings.load()) else 1)
