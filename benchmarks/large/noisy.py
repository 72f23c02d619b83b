"""Large models with multiplicative noise, for which there is no peer."""

from functools import partial

import numpy as np

import gramian
from benchmarks.harness import data_file, isolated, timed
from benchmarks.large import ORDER, Row
from gramian import examples


def bilinear_rail(states):
    return gramian.load(data_file(f"rail/rail_bilinear_{states}.mat"))


def job(build, solver, method="bt"):
    """The whole job: the stability test, both Gramians, the model and its bounds."""
    system = build()
    options = {"order": ORDER}
    if method == "bt-time-limited":
        abscissa = gramian.analyze(system, solver="low-rank").spectral_abscissa
        options = {"order": 10, "horizon": 5 / abscissa}

    def reduce():
        result = gramian.reduce(system, method, solver=solver, **options)
        return system.n_states, np.array(result.singular_values[: result.order]), result.bounds["h2"].value

    return timed(reduce)


def _row(work, run, baseline="", outcome=""):
    states, values, bound = run.value
    leading = ", ".join(f"{each:.5g}" for each in values[:4])
    accuracy = f"σ = {leading}; H2 bound {bound:.3g}"
    return Row(work, states, run.seconds, run.gigabytes, baseline, outcome, accuracy)


def _beside_dense(work, build, method="bt"):
    mine, dense = (isolated(job, build, solver, method) for solver in ("low-rank", "dense"))
    values, bound = (np.max(abs(mine.value[k] / dense.value[k] - 1)) for k in (1, 2))
    agreement = f"the kept σ differ by {values:.0e}, the bounds by {bound:.0e}"
    return _row(work, mine, f"the dense solver: {dense.seconds:.3g} s")._replace(accuracy=agreement)


def type1():
    small, large = (isolated(job, partial(examples.heat, grid, 0.5), "auto") for grid in (100, 316))
    yield _row("type I, `heat(100, noise=0.5)`", small)
    growth = f"{large.seconds / small.seconds:.1f} times the time"
    yield _row("type I, `heat(316, noise=0.5)`", large, "the row above", growth)
    yield _row("type I, `rail_bilinear_5177`", isolated(job, partial(bilinear_rail, 5177), "auto"))
    yield _beside_dense("type I, `rail_bilinear_371`, low-rank", partial(bilinear_rail, 371))


def time_limited():
    method = "bt-time-limited"
    run = isolated(job, partial(examples.heat, 100, 1), "auto", method)
    yield _row(f"`{method}`, `heat(100, noise=1)`", run)
    yield _beside_dense(f"`{method}`, `heat(20, noise=1)`, low-rank", partial(examples.heat, 20, 1), method)
