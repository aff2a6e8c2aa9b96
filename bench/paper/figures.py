"""The paper's figures: error against step, and sparsity patterns."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lgr
from hyperarray import derivatives
from hyperarray.functions.operation import Floats

POINT = 0.5
STEPS = np.concatenate([np.logspace(-100, -21, 80), np.logspace(-20, -1, 77)])
LABELS = {"ec": "central differences", "bc": "bicomplex step", "hd": "hyper-dual"}
# Where an error of exactly zero is drawn.
FLOOR = 1e-17


def example(x: Any) -> Any:
    return x[0] ** 2 / (np.sin(x[0]) + x[0] * np.exp(x[0]))


def exact(x: float) -> Floats:
    """The example's first and second derivative, by the quotient rule."""
    e = np.exp(x)
    q, q1, q2 = np.sin(x) + x * e, np.cos(x) + (1 + x) * e, (2 + x) * e - np.sin(x)
    first = (2 * x - x * x / q * q1) / q
    return np.array([first, (2 - 2 * first * q1 - x * x / q * q2) / q])


def errors(method: str, steps: Floats) -> Floats:
    """The paper's relative error of the first and the second derivative, (2, steps)."""
    truth, rows = exact(POINT), []
    for step in steps:
        # Differences take the h0 of h = h0 (1 + |x|).
        base = step / (1 + POINT) if method == "ec" else step
        _, first, second = derivatives(example, [POINT], method, base)
        rows.append(np.abs([first.item(), second.item()] - truth) / (1 + np.abs(truth)))
    return np.transpose(rows)


def error_figure() -> Figure:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    figure.suptitle(r"Error in the derivatives of $x^2 / (\sin x + x e^x)$ at $x = 0.5$")
    curves = {method: np.maximum(errors(method, STEPS), FLOOR) for method in LABELS}
    for order, half in enumerate(figure.subfigures(1, 2, squeeze=False)[0]):
        tiny, usual = half.subplots(1, 2, sharey=True, width_ratios=[1, 2.5])
        for axes, limits, every in ((tiny, (-100, -20), 40), (usual, (-20, -1), 5)):
            for (method, label), marker in zip(LABELS.items(), "os.", strict=True):
                axes.loglog(STEPS, curves[method][order], marker=marker, ms=3, lw=1, label=label)
            axes.set(xlim=10.0 ** np.array(limits), ylim=(FLOOR / 3, 1e2))
            axes.set_xticks(10.0 ** np.arange(*limits, every))
            axes.grid(alpha=0.3)
        tiny.set_ylabel("relative error (zero is drawn at $10^{-17}$)")
        usual.set(xlabel="step h", title=("First", "Second")[order] + " derivative")
        usual.legend(loc="lower left", bbox_to_anchor=(0, 0.12))
    return figure


def sparsity_figure(problem: lgr.Problem, title: str) -> Figure:
    """The Jacobian's and the Hessian's patterns on a small mesh, over-estimated beside exact."""
    figure = Figure(figsize=(9, 8.5), layout="constrained")
    figure.suptitle(f"{title}: sparsity on 2 intervals of 5 points", parse_math=False)
    columns = figure.subplots(2, 2).T
    for column, method, kind in zip(
        columns, ("oc", "ec"), ("over-estimated", "exact"), strict=True
    ):
        nlp = lgr.transcribe(problem, mesh=lgr.Mesh.uniform(2, 5), derivatives=method)
        jacobian, hessian = np.zeros((nlp.m, nlp.n)), np.zeros((nlp.n, nlp.n))
        jacobian[nlp.jacobianstructure()] = 1
        hessian[nlp.hessianstructure()] = hessian[nlp.hessianstructure()[::-1]] = 1
        for axes, name, pattern in zip(
            column, ("Jacobian", "Hessian"), (jacobian, hessian), strict=True
        ):
            axes.imshow(pattern, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
            axes.set_title(f"{name}, {kind}: {pattern.sum():.0f} entries", fontsize=10)
            axes.set(xlabel="variable", ylabel="constraint" if name == "Jacobian" else "variable")
    return figure
