"""Figures 3 to 6 of Redmann and Freitag: IRKA on a damped string with multiplicative and additive noise.

The paper has 1000 states throughout. Figures 3 and 4 take fewer unless --states says otherwise.
"""

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gramian
from benchmarks.harness import print_table, save_figure
from gramian import Reduction, Simulation, System, examples

DECAY = {"kind": "exponential", "rate": -0.1}
DECAY_NORM = np.sqrt(5 * (1 - np.exp(-0.2)))
WORST = "Worst mean error"


def simulate(system: System, result: Reduction, signal: dict[str, Any] | None = None) -> Simulation:
    return gramian.simulate(system, result.system, horizon=1, steps=200, paths=300, input=signal, bound=False)


def draw(number: int, curves: dict[str, tuple[Any, Any]], xlabel: str, ylabel: str) -> None:
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    for (label, (x, y)), marker in zip(curves.items(), "os+", strict=False):
        axes.semilogy(x, y, label=label, marker=marker if xlabel == "Order" else "", fillstyle="none")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, f"irka_figure_{number}")


def over_time(runs: dict[str, Simulation]) -> dict[str, tuple[Any, Any]]:
    """Without time 0, where the error is zero."""
    return {label: (run.time[1:], run.mean_error[1:]) for label, run in runs.items()}


def multiplicative(states: int) -> None:
    orders, rows, worst, at_six = range(2, 19, 2), [], {}, {}
    for output in ("position", "velocity"):
        system, cache = examples.wave(states, output=output), {}
        results = {order: gramian.reduce(system, "irka", order=order, cache=cache) for order in orders}
        runs = {order: simulate(system, result, DECAY) for order, result in results.items()}
        at_six[output], worst[output] = runs[6], (orders, [run.sup_mean_error for run in runs.values()])
        rows += [
            [output, order, runs[order].sup_mean_error, result.bounds["h2"].value * DECAY_NORM]
            for order, result in results.items()
        ]
    print_table([f"Multiplicative noise, n = {states}", "Order", WORST, "Bound (12)"], rows)
    draw(3, over_time(at_six), "t", "E|y − ŷ| at order 6")
    draw(4, worst, "Order", WORST)


def additive() -> None:
    system, cache, orders = examples.wave(1000, "additive"), {}, range(1, 17)
    one, two = (
        [gramian.reduce(system, method, order=order, cache=cache) for order in orders]
        for method in ("irka", "irka-two-step")
    )
    bounds = {
        "E₁": [each.bounds["h2"].value for each in two],
        "E₂": [each.bounds["h2_noise"].value for each in two],
        "E₃": [each.diagnostics["e3"]["value"] for each in one],
    }
    print()
    print_table(
        ["Additive noise, n = 1000: order", *bounds], list(zip(orders, *bounds.values(), strict=True))
    )
    results = {
        "one step, order 16": one[-1],
        "two steps, orders 16 and 4": gramian.reduce(
            system, "irka-two-step", order=16, noise_order=4, cache=cache
        ),
    }
    runs = {label: simulate(system, result) for label, result in results.items()}
    print_table(
        ["Method", WORST, "In the paper", "Bound (21)"],
        [
            [label, runs[label].sup_mean_error, printed, sum(each.value for each in result.bounds.values())]
            for (label, result), printed in zip(results.items(), (2.99e-4, 8.20e-4), strict=True)
        ],
    )
    draw(5, {name: (orders, values) for name, values in bounds.items()}, "Order", "Bound")
    draw(6, over_time(runs), "t", "E|y − ŷ|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=200, help="For Figures 3 and 4.")
    multiplicative(parser.parse_args().states)
    additive()


if __name__ == "__main__":
    main()
