import shlex
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

from app.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder that holds model.mat: A = diag(-1, -2, -3), with B and C all ones."""
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("model.mat", {"A": np.diag([-1.0, -2, -3]), "B": np.ones((3, 1)), "C": np.ones((1, 3))})

    def run_line(line, expected=0):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == expected, err
        return SimpleNamespace(out=out, err=err)

    return run_line
