import re

import numpy as np
import pytest

from gramian import System


@pytest.fixture
def slicot_example(data):
    """Reads one of SLICOT's examples: its system, the printed singular values and the printed model."""

    def numbers(text):
        return np.array([float(each) for each in re.findall(r"-?\d+\.\d*", text)])

    def read(name):
        _, sizes, body = (data / "slicot-examples" / f"{name}.dat").read_text().split("\n", 2)
        n, m, p = map(int, sizes.split()[:3])
        A, B, C, D = np.split(numbers(body), np.cumsum([n * n, n * m, p * n]))
        system = System(
            A.reshape(n, n), B.reshape(n, m), C.reshape(p, n), D.reshape(p, m) if D.size else None
        )
        printed = re.split(r"\n The .*", (data / "slicot-examples" / f"{name}.res").read_text())
        values, A, B, C, *D = (each for each in map(numbers, printed) if each.size)
        r = round(np.sqrt(A.size))
        return (
            system,
            values,
            System(A.reshape(r, r), B.reshape(r, m), C.reshape(p, r), *np.reshape(D, (-1, p, m))),
        )

    return read
