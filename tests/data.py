"""Where the public benchmark models lie. They are not part of the project."""

import os
from pathlib import Path

DATA = Path(os.environ.get("GRAMIAN_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
