"""An API in the test's own process. It has no broker and no worker: tests run the jobs themselves."""

import itertools
from contextlib import ExitStack, closing

import pytest
from fastapi.testclient import TestClient

from app.api import Service, create_app
from tests.backends import DATABASES, database_url, postgres  # noqa: F401
from worker.settings import Settings
from worker.store import Store, accounts


class Api(ExitStack):
    def __init__(self, folder, *, token_required=True, **settings):
        super().__init__()
        settings = Settings(data_dir=folder / "data", job_niceness=0, **settings)
        self.store = self.enter_context(closing(Store.open(settings)))
        self.service = Service(self.store, f"redis+socket://{folder}/absent", token_required=token_required)
        # Most tests start no subprocess, and should not pay for one in reserve.
        self.service.helpers.warm_up = lambda: None
        self.app = create_app(self.service)
        self.http = self.enter_context(TestClient(self.app, base_url="http://localhost:8000"))
        self._numbers = itertools.count()

    def new_user(self, admin=False):
        """A client of a user who has nothing yet; `user` is the name."""
        user = f"user{next(self._numbers)}"
        token = accounts.create_token(self.store, user, admin=admin)
        client = TestClient(
            self.app, base_url=self.http.base_url, headers={"Authorization": f"Bearer {token}"}
        )
        client.portal, client.user = self.http.portal, user
        return client


@pytest.fixture(scope="module", params=DATABASES)
def api(request, tmp_path_factory):
    with Api(tmp_path_factory.mktemp("api"), database_url=database_url(request)) as api:
        yield api


@pytest.fixture(scope="session")
def make_api(tmp_path_factory):
    return lambda **options: Api(tmp_path_factory.mktemp("api"), **options)


@pytest.fixture
def ada(api):
    return api.new_user()


@pytest.fixture
def bob(api):
    return api.new_user()
