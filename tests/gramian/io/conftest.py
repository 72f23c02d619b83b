import pytest

from tests.gramian.io.files import Uploads


@pytest.fixture
def upload(tmp_path):
    return Uploads(tmp_path)
