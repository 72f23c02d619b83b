import numpy as np
import pytest

from app.api import rates
from gramian import System
from tests.servers import ok, refusal, submit
from tests.stores import S3, add_system


@pytest.fixture(scope="module")
def api(make_api):
    limits = {"queued_jobs": 2, "storage_bytes": "4KB", "requests_per_minute": 20, "upload_files": 3}
    with make_api(
        **limits, upload_bytes="50KB", request_bytes="1KB", upload_dimension=100, json_depth=8
    ) as api:
        yield api


def test_a_user_with_a_full_queue_is_refused_and_others_are_not(api, ada, bob):
    system = add_system(api.store, ada.user)
    jobs = [submit(ada, "analyze", system=system) for _ in range(2)]
    assert refusal(ada.post("/v1/jobs/analyze", json={"system": system})) == (429, "too_many_jobs")
    assert submit(bob, "analyze", system=add_system(api.store, bob.user))
    ok(ada.post(f"/v1/jobs/{jobs[0]}/cancel"))
    assert submit(ada, "analyze", system=system)


def test_a_system_beyond_the_users_storage_is_refused_and_leaves_no_file(api, ada, bob):
    add_system(api.store, ada.user, System(-np.eye(17), np.ones(17), np.ones(17)))
    before = set(api.store.folder.root.glob("systems/*"))
    assert refusal(ada.post("/v1/systems", json=S3)) == (413, "storage_exceeded")
    assert set(api.store.folder.root.glob("systems/*")) == before
    assert add_system(api.store, bob.user)


def test_a_user_who_asks_too_often_is_told_when_to_come_back(ada, bob, monkeypatch):
    class Clock:
        now = 0.0
        monotonic = staticmethod(lambda: Clock.now)

    monkeypatch.setattr(rates, "time", Clock)
    assert all(ada.get("/v1/jobs").is_success for _ in range(20))
    answer = ada.get("/v1/jobs")
    assert refusal(answer) == (429, "rate_limited") and answer.headers["Retry-After"] == "3"
    assert bob.get("/v1/jobs").is_success
    Clock.now = 3.01
    assert [ada.get("/v1/jobs").status_code for _ in range(2)] == [200, 429]


@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize(("path", "setting"), [("systems", "UPLOAD_BYTES"), ("jobs/reduce", "REQUEST_BYTES")])
def test_a_body_beyond_its_limit_is_refused(api, ada, path, setting, announced):
    body = b"{" + b" " * 60_000 + b"}"
    answer = ada.post(
        f"/v1/{path}",
        content=body if announced else iter([body]),
        headers={"Content-Type": "application/json"},
    )
    assert refusal(answer) == (413, "too_large") and setting in answer.json()["detail"]
    assert not list(api.store.folder.root.glob("scratch/*"))


def test_the_readers_limits_come_from_the_settings(ada):
    wide = {"shape": [101, 101], "row": [], "col": [], "data": []}
    for request in (
        {"json": S3 | {"A": wide}},
        {"content": b'{"A": ' + b"[" * 9 + b"]" * 9 + b"}", "headers": {"Content-Type": "application/json"}},
        {"files": [("files", (f"N{i}.csv", b"1")) for i in range(4)]},
    ):
        assert refusal(ada.post("/v1/systems", **request))[0] == 413
