"""The machine's own Redis and PostgreSQL, started for the tests on loopback."""

import os
import random
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pg8000.native
import pytest
import redis

from tests.servers import eventually


def missing(what):
    """Skip where a developer lacks something; CI must not."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def free_port():
    """From below the range that the kernel hands out, so that it stays free during a restart."""
    for port in random.sample(range(20_000, 30_000), 20):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise RuntimeError("no free port")


class Backend:
    process = None

    def start(self):
        self.process = subprocess.Popen(
            self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **self.options
        )
        eventually(self._answers, type(self).__name__)

    def _answers(self):
        assert self.process.poll() is None, f"{self.command[0]} ended"
        with suppress(OSError, redis.RedisError, pg8000.Error):
            return self.ping()

    def crash(self):
        if self.process is not None:
            self.process.send_signal(self.crash_signal)
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder, ignore_errors=True)


class Redis(Backend):
    crash_signal = signal.SIGKILL

    def __init__(self):
        program = shutil.which("redis-server") or missing("redis-server")
        self.folder, self.port = tempfile.mkdtemp(prefix="gramian-redis-"), free_port()
        self.command = [
            program,
            "--bind",
            "127.0.0.1",
            "--port",
            str(self.port),
            "--save",
            "",
            "--requirepass",
            "sesame",
        ]
        self.options = {"cwd": self.folder}
        self.url = f"redis://:sesame@127.0.0.1:{self.port}/0"

    def ping(self):
        with redis.Redis.from_url(self.url) as client:
            return client.ping()


class Postgres(Backend):
    #: PostgreSQL's immediate stop: it recovers from its log at the next start.
    crash_signal = signal.SIGQUIT

    def __init__(self):
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        initdb = Path(found or missing("PostgreSQL"))
        self.folder, self.port = tempfile.mkdtemp(prefix="gramian-postgres-", dir="/tmp"), free_port()
        self.options = {"cwd": self.folder}
        if os.geteuid() == 0:
            shutil.chown(self.folder, "postgres")
            self.options["user"] = "postgres"
        setup = [initdb, "--no-sync", "--no-locale", "-E", "UTF8", "-A", "trust", "-U", "gramian", "cluster"]
        subprocess.run(setup, check=True, capture_output=True, **self.options)
        self.command = [initdb.with_name("postgres"), "-D", "cluster", "-F", "-k", "", "-h", "127.0.0.1"]
        self.command += ["-p", str(self.port)]

    def ping(self):
        return self._run("SELECT 1")

    def new_database(self):
        """The URL of an empty database."""
        name = f"test_{secrets.token_hex(4)}"
        self._run(f"CREATE DATABASE {name}")
        return f"postgresql://gramian@127.0.0.1:{self.port}/{name}"

    def _run(self, statement):
        with closing(pg8000.native.Connection("gramian", "127.0.0.1", "postgres", self.port)) as connection:
            return connection.run(statement)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


def database_url(request):
    """For a fixture with the parameters DATABASES."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


DATABASES = ["sqlite", "postgresql"]
