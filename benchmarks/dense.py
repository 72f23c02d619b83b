"""The dense solvers at n = 1000, beside a loop over SciPy's Lyapunov solver and beside python-control."""

import numpy as np
import scipy.linalg as la

import gramian
from benchmarks.harness import isolated, print_table, timed
from gramian import System, examples
from gramian.analysis.dense_model import DenseModel


def our_gramians():
    def solve(system):
        model = DenseModel(system)
        return model.reachability().residual, model.observability().residual

    return timed(solve, examples.wave(1000))


def fixed_point(A, N, F, target):
    """X ← L⁻¹(−F − Σ N X Nᵀ), until the residual is as small as `target` or rounding stops it."""
    X, residuals = np.zeros_like(A), [np.inf]
    noise = X
    while True:
        X = la.solve_continuous_lyapunov(A, -F - noise)
        noise = sum(each @ X @ each.T for each in N)
        residuals.append(la.norm(A @ X + X @ A.T + noise + F) / la.norm(F))
        if residuals[-1] <= target or residuals[-1] > 0.95 * residuals[-2]:
            return residuals[-1]


def scipy_gramians(targets):
    def solve(s):
        N = [
            sum(weight * each for weight, each in zip(column, s.N, strict=True))
            for column in la.cholesky(s.K)
        ]
        return (
            fixed_point(s.A, N, s.B @ s.B.T, targets[0]),
            fixed_point(s.A.T, [each.T for each in N], s.C.T @ s.C, targets[1]),
        )

    return timed(solve, examples.wave(1000))


def noise_free_models():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 1000)) / np.sqrt(1000) - 1.1 * np.eye(1000)
    yield "random", System(A, rng.standard_normal((1000, 3)), rng.standard_normal((2, 1000)))
    flow = examples.convection_diffusion(32)
    yield "convection–diffusion, n = 1024", flow.replace(A=flow.A.toarray())
    # Every one of its singular values matters, which is the worst case for a method that skips negligible ones.
    wave, T = examples.wave(1000, "additive"), la.qr(rng.standard_normal((1000, 1000)))[0]
    yield "lightly damped string", System(T @ wave.A @ T.T, T @ wave.B, wave.C @ T.T)


def main():
    import control

    ours = isolated(our_gramians)
    peer = isolated(scipy_gramians, ours.value)
    print_table(
        ["Both Gramians of `wave(1000)`", "Seconds", "Peak GB", "Residuals of P, Q", "Ratio"],
        [
            [
                name,
                run.seconds,
                run.gigabytes,
                "{:.0e}, {:.0e}".format(*run.value),
                run.seconds / ours.seconds,
            ]
            for name, run in (("Gramian", ours), ("fixed point over SciPy", peer))
        ],
    )
    rows = []
    for name, system in noise_free_models():
        ours = timed(lambda s=system: gramian.reduce(s, "bt", order=20), repeat=3)
        peer = timed(lambda s=system: control.balred(s.to_control(), 20), repeat=3)
        errors = (
            gramian.compare(system, each).errors["h2"]
            for each in (ours.value.system, System.from_model(peer.value))
        )
        rows.append(
            [name, ours.seconds, peer.seconds, peer.seconds / ours.seconds, "{:.4g}, {:.4g}".format(*errors)]
        )
    print_table(["Dense `bt`, order 20", "Gramian, s", "python-control, s", "Ratio", "H2 errors"], rows)


if __name__ == "__main__":
    main()
