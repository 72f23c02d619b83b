"""The two ways to deploy, each with what a test needs to break it."""

import json
import signal
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from tests.backends import Redis
from tests.faults import Faults
from tests.servers import Process, Server, eventually, finished, ok, submit
from tests.stores import S3_SINGULAR_VALUES, add_system
from worker.settings import Settings
from worker.store import Store

ATTEMPTS = 3
SETTINGS = {"workers": 2, "lease_seconds": 2.5, "retry_seconds": 0.01, "job_attempts": ATTEMPTS}


class Lab(ExitStack):
    """`api` answers HTTP, and `worker` is the command that the workers belong to. They may be the same."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.faults = folder, Faults(folder)
        self.settings = {**SETTINGS, "data_dir": folder / "data"}

    def open_store(self):
        self.store = self.enter_context(closing(Store.open(Settings(**self.settings))))
        self.system = add_system(self.store)

    @property
    def http(self):
        return self.api.http

    def submit(self):
        return submit(self.http, "reduce", system=self.system, order=2)

    def job(self, job):
        return ok(self.http.get(f"/v1/jobs/{job}"))

    @contextmanager
    def half_done_job(self):
        """A job and its process, which hangs between the result's arrays and its document."""
        with self.faults("hold"):
            job = self.submit()
            process = self.faults.victim()
            self.check_serves_nothing(job)
            yield job, process

    def check_serves_nothing(self, job):
        for path in ("result", "files/V.npy"):
            assert self.http.get(f"/v1/jobs/{job}/{path}").status_code == 409
        assert self.models_of(job) == []

    def check_succeeds_once(self, job):
        document = finished(self.http, job)
        assert document["status"] == "succeeded", document
        result = ok(self.http.get(f"/v1/jobs/{job}/result"))
        np.testing.assert_allclose(result["singular_values"], S3_SINGULAR_VALUES, rtol=1e-7)
        assert self.models_of(job) == [result["reduced_system"]] == [document["reduced_system"]]
        for path in (f"jobs/{job}/files/V.npy", f"systems/{result['reduced_system']}/download?format=npz"):
            assert self.http.get(f"/v1/{path}").status_code == 200
        assert self.messages_about(job).count("Job succeeded") <= 1
        return document

    def models_of(self, job):
        systems = ok(self.http.get("/v1/systems", params={"limit": 200}))["items"]
        return [each["id"] for each in systems if each["job"] == job]

    def messages_about(self, job):
        lines = [line for log in self.folder.glob("**/output-*.log") for line in log.read_text().splitlines()]
        return [json.loads(line)["message"] for line in lines if f'"job": "{job}"' in line]

    def stop(self, how):
        return [part.stop(how) for part in self.parts]

    def start(self):
        for part in self.parts:
            part.launch()
        self.api.connect()


class Embedded(Lab):
    def set_up(self):
        self.api = self.worker = self.enter_context(Server(self.folder, env=self.faults.env, **self.settings))
        self.parts = [self.api]
        self.open_store()

    def _broker(self):
        return eventually(self.api.broker, "the broker")

    @property
    def broker_url(self):
        return f"unix://{self._broker().cwd()}/broker.sock"

    @contextmanager
    def broker_down(self):
        """The server starts a broker that dies again at once, so it is frozen until then."""
        broker = self._broker()
        broker.suspend()
        try:
            yield
        finally:
            broker.kill()

    def replace_worker(self):
        """The server sees to that."""


class External(Lab):
    def set_up(self, postgres):
        self.redis = self.enter_context(Redis())
        self.broker_url = self.redis.url
        self.settings |= {"broker_url": self.redis.url, "database_url": postgres.new_database()}
        # Both start together on an empty database and an empty folder.
        self.worker = self.enter_context(
            Process(self.folder / "worker", "worker", env=self.faults.env, **self.settings)
        )
        self.api = self.enter_context(Server(self.folder / "api", part="api", **self.settings))
        self.parts = [self.api, self.worker]
        self.api.wait_until_ready()
        self.open_store()

    @contextmanager
    def broker_down(self):
        self.redis.crash()
        try:
            assert self.http.get("/readyz").json()["code"] == "broker_unavailable"
            yield
        finally:
            self.redis.start()

    def replace_worker(self):
        self.worker.stop(signal.SIGKILL)
        self.worker.start()
