"""JSON documents."""

from pathlib import Path
from typing import Any

import scipy.sparse as sp
from pydantic_core import to_json

from gramian.io.output import replacing
from gramian.system import System


def write(system: System, path: str | Path) -> None:
    with replacing(path) as file:
        file.write(to_json(system.fields(), fallback=_plain) + b"\n")


def _plain(X: Any) -> Any:
    if not sp.issparse(X):
        return X.tolist()
    entries = X.tocoo()
    return {"shape": X.shape, "row": entries.row, "col": entries.col, "data": entries.data}
