"""What can be checked of the containers without running them, and of the page that describes them."""

import json
import re
from pathlib import Path

import pytest
import yaml

from app.cli import build_parser
from worker.settings import Settings
from worker.store.database import Database

ROOT = Path(__file__).parents[3]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


@pytest.fixture(scope="module")
def services():
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_compose_publishes_only_the_api_and_checks_every_services_health(services):
    assert [name for name, each in services.items() if "ports" in each] == ["api"]
    assert {name for name, each in services.items() if "healthcheck" in each} == services.keys() - {"api"}
    assert "HEALTHCHECK" in DOCKERFILE


def test_compose_has_no_default_password(services):
    uses = re.findall(r"\$\{\w*PASSWORD(..)", json.dumps(services))
    assert len(uses) == 7 and set(uses) == {":?"}


def test_the_containers_commands_and_settings_are_ones_that_gramian_takes(services):
    default = json.loads(re.search(r"^CMD (.+)", DOCKERFILE, re.MULTILINE)[1])
    for program, *arguments in (default, services["api"]["command"], services["worker"]["command"]):
        assert program == "gramian" and build_parser(arguments).parse_args(arguments).run
    given = {
        name.removeprefix("GRAMIAN_").lower(): re.sub(r"\$\{.*\}", "0a1b", value)
        for name, value in services["worker"]["environment"].items()
    }
    assert not Database(Settings(**given)).is_sqlite


def test_the_image_copies_only_what_is_sent_to_it_and_runs_as_no_root():
    copied = [
        word for line in re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.MULTILINE) for word in line.split()
    ]
    sent = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert sorted(copied) == sorted(sent) and all((ROOT / name).exists() for name in sent)
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["10001"]


def test_the_manual_lists_every_setting():
    page = (ROOT / "docs" / "deployment.md").read_text()
    listed = set(re.findall(r"^\| `GRAMIAN_(\w+)`", page, re.MULTILINE))
    assert listed == {name.upper() for name in Settings.model_fields}
