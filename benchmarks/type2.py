"""Type II truncation beside a semidefinite program. `--slow` adds that program at n = 100: minutes and 4 GB."""

import sys

import numpy as np
import scipy.linalg as la

import gramian
from benchmarks.harness import isolated, print_table, timed
from gramian import examples

ORDER = 10


def ours(grid, noise):
    def reduce(system):
        return gramian.reduce(system, "bt-type2", order=ORDER).bounds["hinf"].value

    return timed(reduce, examples.heat(grid, noise), repeat=3 if grid <= 10 else 1)


def semidefinite_program(grid):
    """Minimize trace P subject to the paper's inequality (30). Returns 2Σσ and how far (30) is violated."""
    import cvxpy

    def solve(system):
        A, N, B = system.A.toarray(), system.N[0].toarray(), system.B
        P = cvxpy.Variable(A.shape, symmetric=True)
        block = cvxpy.bmat([[P @ A.T + A @ P + B @ B.T, P @ N.T], [N @ P, -P]])
        cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(P)), [block << 0]).solve(solver="CLARABEL")
        return P.value, la.eigvalsh(block.value)[-1]

    system = examples.heat(grid)
    run = timed(solve, system)
    values, vectors = la.eigh(run.value[0])
    sigma = la.svdvals(
        gramian.analyze(system).attachments["Zq"].T @ (vectors * np.sqrt(np.maximum(values, 0)))
    )
    return type(run)((2 * sigma[ORDER:].sum(), run.value[1]), run.seconds, run.gigabytes)


def main():
    rows = []
    for grid, noise, has_peer in (
        (7, 1, True),
        (10, 1, "--slow" in sys.argv),
        (20, 0.5, False),
        (32, 0.5, False),
    ):
        run = isolated(ours, grid, noise)
        row = [f"`heat({grid}, noise={noise})`", grid**2, run.value, run.seconds, run.gigabytes]
        if has_peer:
            peer = isolated(semidefinite_program, grid)
            row += [*map(float, peer.value), peer.seconds, peer.gigabytes, peer.seconds / run.seconds]
        rows.append(row + [""] * (10 - len(row)))
    header = ["Order 10", "n", "Certified bound", "Seconds", "GB"]
    print_table([*header, "SDP's 2Σσ", "Its violation of (30)", "Seconds", "GB", "Ratio"], rows)


if __name__ == "__main__":
    main()
