"""IRKA's speed: beside pyMOR's on the steel profile, and beside balanced truncation with and without noise.

With --large it adds models of 80,000 and 100,000 states.
"""

import argparse
from collections.abc import Callable
from functools import partial

from pymor.core.logger import set_log_levels
from pymor.reductors.h2 import IRKAReductor

import gramian
from benchmarks.harness import Measurement, isolated, print_table, rail, timed
from gramian import System, examples


def beside_pymor(order: int = 20) -> None:
    """Both with their default settings. Only Gramian's time includes a bound and a check of optimality."""
    set_log_levels({"pymor": "ERROR"})
    system = rail(5177)
    ours = timed(partial(gramian.reduce, system, "irka", order=order))
    reductor = IRKAReductor(system.to_pymor())
    theirs = timed(reductor.reduce, order)
    models = ours.value.system, System.from_model(theirs.value)
    errors = [gramian.compare(system, each, norms=["h2"]).errors["h2"] for each in models]
    print_table(
        [f"IRKA on rail_5177, order {order}", "Seconds", "Steps", "H2 error"],
        [
            ["Gramian", ours.seconds, ours.value.diagnostics["iterations"], errors[0]],
            ["pyMOR", theirs.seconds, len(reductor.conv_crit), errors[1]],
            ["pyMOR / Gramian", theirs.seconds / ours.seconds, "", errors[1] / errors[0]],
        ],
    )


def measure(build: Callable[[], System], method: str, order: int) -> Measurement:
    system = build()
    gramian.reduce(examples.two_state(), method, order=1)  # Keeps the imports out of the time.
    return timed(lambda: gramian.reduce(system, method, order=order).to_dict())


def beside_truncation(cases: list[tuple[str, Callable[[], System], int]]) -> None:
    rows = []
    for name, build, order in cases:
        bt, irka = (isolated(measure, build, method, order) for method in ("bt", "irka"))
        errors = [each.value["bounds"]["h2"]["value"] for each in (bt, irka)]
        found = irka.value["diagnostics"]
        times = [bt.seconds, irka.seconds, irka.seconds / bt.seconds]
        rows.append(
            [
                name,
                order,
                *times,
                irka.gigabytes,
                *errors,
                found["iterations"],
                max(found["optimality"].values()),
            ]
        )
    header = ["Model", "Order", "bt, s", "irka, s", "irka / bt", "irka, GB", "bt, H2", "irka, H2", "Steps"]
    print_table([*header, "Optimality"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    cases = [
        ("wave(1000)", partial(examples.wave, 1000), 6),
        ("heat(100, noise=0.5)", partial(examples.heat, 100, 0.5), 10),
        ("rail_20209", partial(rail, 20209), 20),
    ]
    if parser.parse_args().large:
        cases += [
            ("rail_79841", partial(rail, 79841), 20),
            ("heat(316, noise=0.5)", partial(examples.heat, 316, 0.5), 10),
        ]
    beside_pymor()
    beside_truncation(cases)


if __name__ == "__main__":
    main()
