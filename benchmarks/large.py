"""Large sparse models beside pyMOR, and the growth of the cost with noise. Takes about ten minutes.

Name parts to run only those: noise-free, noisy.
"""

import sys

import scipy.sparse as sp

import gramian
from benchmarks.harness import data_file, isolated, print_table, timed
from gramian import System, examples
from gramian.equations.adi import TOLERANCE

ORDER = 20
MODELS = {
    "Penzl": examples.penzl,
    "convection–diffusion": lambda: examples.convection_diffusion(200),
    "rail_20209": lambda: gramian.load(data_file("rail/rail_20209.mat")),
    "rail_79841": lambda: gramian.load(data_file("rail/rail_79841.mat")),
    "heat(100, noise=0.5)": lambda: examples.heat(100, 0.5),
    "heat(316, noise=0.5)": lambda: examples.heat(316, 0.5),
    "rail_bilinear_5177": lambda: gramian.load(data_file("rail/rail_bilinear_5177.mat")),
    "rail_bilinear_371": lambda: gramian.load(data_file("rail/rail_bilinear_371.mat")),
}


def ours(name, solver):
    """The whole job: the stability test, both Gramians, the model and its bounds."""

    def reduce(system):
        result = gramian.reduce(system, "bt", order=ORDER, solver=solver)
        return (
            system.n_states,
            result.singular_values[:ORDER],
            result.system.fields(),
            result.bounds["h2"].value,
        )

    return timed(reduce, MODELS[name](), repeat=3 if name == "Penzl" else 1)


def pymor(name):
    """Both Gramians and the model. Its ADI keeps its own tolerance of 1e-10, which is looser than ours."""
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})

    def reduce(system):
        model = system.replace(A=sp.csc_array(system.A)).to_pymor()
        reduced = BTReductor(model).reduce(ORDER)
        return model.hsv()[:ORDER], System.from_model(reduced).fields()

    return timed(reduce, MODELS[name](), repeat=3 if name == "Penzl" else 1)


def noise_free():
    rows = []
    # Penzl's model is small enough that the dense solver, with its proved bounds, is the default.
    for name, solver in [("Penzl", "dense"), *((name, "low-rank") for name in list(MODELS)[:4])]:
        mine, peer = isolated(ours, name, solver), isolated(pymor, name)
        system, cache = MODELS[name](), {}
        errors = [
            gramian.compare(system, System(**fields), cache=cache).errors["h2"]
            for fields in (mine.value[2], peer.value[1])
        ]
        ratio = peer.seconds / mine.seconds
        rows.append(
            [
                f"{name}, {solver}",
                mine.value[0],
                mine.seconds,
                mine.gigabytes,
                peer.seconds,
                peer.gigabytes,
                ratio,
                *errors,
            ]
        )
    print(f"Our ADI stops at a residual of {TOLERANCE:g}.\n")
    print_table(
        ["`bt`, order 20", "n", "Seconds", "GB", "pyMOR, s", "GB", "Ratio", "H2 error", "pyMOR's"], rows
    )


def noisy():
    runs = {name: isolated(ours, name, "low-rank") for name in list(MODELS)[4:]}
    runs["rail_bilinear_371, dense"] = isolated(ours, "rail_bilinear_371", "dense")
    rows = [
        [
            name,
            run.value[0],
            run.seconds,
            run.gigabytes,
            ", ".join(f"{each:.5g}" for each in run.value[1][:4]),
            run.value[3],
        ]
        for name, run in runs.items()
    ]
    print_table(["Type I, order 20", "n", "Seconds", "GB", "Leading singular values", "H2 bound"], rows)
    growth = runs["heat(316, noise=0.5)"].seconds / runs["heat(100, noise=0.5)"].seconds
    print(f"Ten times the states take {growth:.1f} times the time.\n")


PARTS = {"noise-free": noise_free, "noisy": noisy}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
