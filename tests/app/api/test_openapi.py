"""The OpenAPI document, held against a real server."""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.backends import missing
from tests.servers import Server, finished, ok, result_of, submit
from tests.stores import add_system
from worker.settings import Settings
from worker.store import Store

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]
#: A longer hunt: FUZZ=20 ./run test tests/app/api/test_openapi.py --timeout 0
FUZZ = int(os.environ.get("FUZZ", 1))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("openapi")) as server:
        yield server


@pytest.fixture
def ids(server):
    with closing(Store.open(Settings(data_dir=server.data_dir))) as store:
        system = add_system(store)
    job = submit(server.http, "reduce", system=system, order=1)
    return {"SYSTEM": system, "JOB": job, "REDUCED": result_of(server.http, job)["reduced_system"]}


@pytest.fixture(scope="module")
def document(server):
    return ok(server.http.get("/openapi.json"))


def operations(document):
    """Those that delete come last."""
    found = [
        (method, path, each) for path, item in document["paths"].items() for method, each in item.items()
    ]
    return sorted(found, key=lambda each: each[0] == "delete")


def test_the_docs_page_loads_nothing_from_elsewhere(server):
    page = server.http.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) == 3 and all(
        link.startswith("/") and server.http.get(link).is_success for link in links
    )
    assert '"validatorUrl": null' in page


def test_every_route_has_a_description_and_an_example_that_runs(server, document, ids, tmp_path):
    shutil.which("curl") or missing("curl")
    variables = {"PATH": os.environ["PATH"], "GRAMIAN_SERVER": server.url, **ids}
    for method, path, operation in operations(document):
        text, command = re.fullmatch(
            r"(.+)\n\n```sh\n(.+)\n```", operation["description"], re.DOTALL
        ).groups()
        assert text.endswith(".")
        run = subprocess.run(
            ["sh", "-c", f"{command} --fail"], cwd=tmp_path, env=variables, capture_output=True
        )
        assert run.returncode == 0, (method, path, run.stderr)
        if "202" in operation["responses"]:
            assert finished(server.http, json.loads(run.stdout)["id"])["status"] == "succeeded"


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(server, document, ids):
    schema = schemathesis.openapi.from_dict(document)
    for method, path, _ in operations(document):
        # An upload, an example or a conversion may take a subprocess.
        slow = path.endswith(("/download", "/examples/{name}")) or (method, path) == ("post", "/v1/systems")
        fuzz(server, schema[path][method], ids, FUZZ * (4 if slow else 14))


def fuzz(server, operation, ids, count):
    cases = st.one_of(operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

    @given(cases, st.booleans())
    @settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    def run(case, made_up_ids):
        # Made-up IDs alone would never get past the 404.
        if not made_up_ids and "id" in (case.path_parameters or {}):
            case.path_parameters["id"] = ids["JOB" if "/jobs/" in operation.path else "SYSTEM"]
        if not made_up_ids and "/jobs/" in operation.path and isinstance(case.body, dict):
            real = {"system": ids["SYSTEM"], "reduced_system": ids["REDUCED"], "start": None}
            case.body |= {name: value for name, value in real.items() if name in case.body}
        response = case.call_and_validate(base_url=server.url, checks=CHECKS, timeout=90)
        if response.status_code == 202:
            ok(server.http.post(f"/v1/jobs/{response.json()['id']}/cancel"))

    run()
