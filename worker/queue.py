"""Celery and its broker. A message holds a job's ID, and only wakes a worker: the rows decide what runs."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
from celery import Celery
from kombu.exceptions import KombuError
from redis.backoff import NoBackoff
from redis.retry import Retry

TASK = "gramian.work"

_TIMEOUT_SECONDS = 5
_PROBES = {
    getattr(socket, option): value
    for option, value in {"TCP_KEEPIDLE": 20, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}.items()
    if hasattr(socket, option)
}


class BrokerDownError(Exception):
    pass


def celery_app(broker_url: str, installation: str) -> Celery:
    # Celery lets these variables override whatever the code says.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    app = Celery("gramian", broker=broker_url, set_as_current=False, fixups=[])
    app.conf.update(
        task_default_queue=f"gramian-{installation}",
        accept_content=["json"],
        task_ignore_result=True,
        task_acks_late=False,
        task_publish_retry=False,
        worker_disable_prefetch=True,
        # It concerns only tasks that are acknowledged late; left unset, Celery warns at each reconnection.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        # Without probes, a worker would wait for ever on a broker whose machine has gone.
        broker_transport_options={"socket_keepalive": True, "socket_keepalive_options": _PROBES},
    )
    return app


class Queue:
    def __init__(self, broker_url: str, installation: str) -> None:
        self._celery = celery_app(broker_url, installation)
        timeouts = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        self._celery.conf.broker_transport_options = {"max_retries": 0, **timeouts}
        self._name = self._celery.conf.task_default_queue
        self._workers = f"{self._name}-workers"
        self._redis = redis.Redis.from_url(_plain_url(broker_url), retry=Retry(NoBackoff(), 1), **timeouts)

    def send(self, job: str) -> None:
        with _reaching():
            self._celery.send_task(TASK, [job])

    def length(self) -> int:
        with _reaching():
            return int(self._redis.llen(self._name))

    def announce(self, worker: str, seconds: float) -> None:
        """Say that a worker is alive, and count it for so many seconds."""
        with _reaching():
            now = self._now()
            self._redis.zadd(self._workers, {worker: now + seconds})
            self._redis.zremrangebyscore(self._workers, 0, now)

    def workers(self) -> list[str]:
        """HOST:PID of each process that takes jobs."""
        with _reaching():
            names: Any = self._redis.zrangebyscore(self._workers, self._now(), "+inf")
        return [name.decode() for name in names]

    def close(self) -> None:
        self._redis.close()
        self._celery.close()

    def _now(self) -> float:
        seconds, microseconds = self._redis.time()
        return seconds + microseconds / 1e6


def _plain_url(url: str) -> str:
    """Celery's spelling of a unix socket, in redis-py's."""
    if url.startswith("redis+socket://"):
        return "unix" + url.removeprefix("redis+socket").replace("virtual_host=", "db=")
    return url


@contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except (redis.RedisError, KombuError, OSError) as error:
        raise BrokerDownError(str(error)) from error
