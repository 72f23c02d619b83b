import subprocess
import sys
from contextlib import closing

import pytest

from tests.faults import Faults
from tests.stores import add_system, queue_job, with_settings
from worker.settings import Settings
from worker.store import jobs, systems
from worker.supervisor import Supervisor


@pytest.fixture
def settings(tmp_path):
    return Settings(data_dir=tmp_path / "data", job_niceness=0, job_threads=1)


def work(store):
    supervisor = Supervisor(store, stopping=lambda: False)
    with closing(supervisor.runner):
        supervisor.work()


@pytest.mark.parametrize(
    ("setting", "value", "code"),
    [("job_seconds", 0.2, "time_limit"), ("job_memory_bytes", 2**24, "memory_limit")],
)
def test_a_job_beyond_its_limit_fails_at_once_and_names_the_setting(
    store, tmp_path, monkeypatch, setting, value, code
):
    faults = Faults(tmp_path)
    for name, text in faults.env.items():
        monkeypatch.setenv(name, text)
    job = queue_job(store, add_system(store))
    with faults("hold"):
        work(with_settings(store, **{setting: value}))
    record = jobs.get(store, "admin", job)
    assert (record.status, record.attempts, record.error["code"]) == ("failed", 1, code)
    assert f"GRAMIAN_{setting.upper()}" in record.error["detail"]
    assert not list(store.folder.root.glob("scratch/*"))


def test_one_users_gramians_never_speed_up_anothers_job(store):
    system = add_system(store, "ada")
    systems.change(store, "ada", system, None, True)
    for user in ("ada", "bob"):
        queue_job(store, system, user)
    work(store)
    ada, bob = ({path.name for path in store.folder.cache(user).iterdir()} for user in ("ada", "bob"))
    assert ada and ada == bob


def test_a_fault_of_our_own_is_logged_with_its_job_and_not_shown(store, caplog):
    system = add_system(store)
    job = queue_job(store, system)
    store.folder.system(system).unlink()
    work(store)
    error = jobs.get(store, "admin", job).error
    assert error["code"] == "internal_error" and str(store.folder.root) not in error["detail"]
    assert any(
        each.job == job and "FileNotFoundError" in getattr(each, "output", "") for each in caplog.records
    )


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("worker.tasks.verbs", {"sqlalchemy", "celery", "fastapi", "matplotlib", "h5py", "pandas"}),
        ("worker.pool", {"numpy"}),
        ("app.server.commands", {"numpy", "pydantic", "sqlalchemy"}),
    ],
)
def test_each_process_imports_only_what_it_needs(module, unwanted):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not unwanted & set(loaded.split())
