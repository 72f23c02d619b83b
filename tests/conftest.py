import os

# Test workers share the cores, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

from tests.data import DATA


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark models; skips the test where it is absent."""
    if not DATA.is_dir():
        pytest.skip(f"no public benchmark data in {DATA}; set GRAMIAN_TEST_DATA")
    return DATA
