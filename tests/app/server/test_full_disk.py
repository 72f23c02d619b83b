"""The data folder is a small file system of its own, which only the server sees."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.faults import Faults
from tests.servers import COMMAND, Server, eventually, is_alive, ok, result_of, submit
from tests.stores import S3, S3_SINGULAR_VALUES

ON_SMALL_DISK = ("unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=8m tmpfs data && exec "$@"', "sh")


def fill(path):
    with suppress(OSError), path.open("wb", buffering=0) as file:
        for _ in range(4096):
            file.write(bytes(4096))
    assert shutil.disk_usage(path.parent).free == 0


def test_a_full_disk_refuses_new_work_clearly_and_loses_none(tmp_path):
    (tmp_path / "data").mkdir()
    if not shutil.which("unshare") or subprocess.run([*ON_SMALL_DISK, "true"], cwd=tmp_path).returncode:
        pytest.skip("needs user namespaces, to mount a small file system")
    faults = Faults(tmp_path)
    settings = {"reserve_bytes": "1MB", "retry_seconds": 0.01}
    with Server(tmp_path, command=ON_SMALL_DISK + COMMAND, env=faults.env, **settings) as server:
        http, ballast = server.http, Path(f"/proc/{server.process.pid}/root{server.data_dir}/ballast")
        system = ok(http.post("/v1/systems", json=S3))["id"]
        with faults("hold"):
            accepted = [submit(http, "reduce", system=system, order=2) for _ in range(2)]
            process = faults.victim()
            fill(ballast)
        eventually(lambda: not is_alive(process), "the first job to end")

        for refused in (
            http.post("/v1/systems", json=S3),
            http.post("/v1/jobs/reduce", json={"system": system}),
        ):
            assert (refused.status_code, refused.json()["code"]) == (507, "disk_full")
        assert ok(http.get(f"/v1/jobs/{accepted[1]}", params={"wait": 0.5}))["status"] == "queued"
        assert http.get(f"/v1/systems/{system}/download?format=npz").is_success

        ballast.unlink()
        for job in accepted:
            np.testing.assert_allclose(result_of(http, job)["singular_values"], S3_SINGULAR_VALUES, rtol=1e-7)
        assert len(ok(http.get("/v1/systems"))["items"]) == 3
