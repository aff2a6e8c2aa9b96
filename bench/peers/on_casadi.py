"""An LGR transcription on CasADi: an SX function of one point, mapped over the mesh.

Interpreted, the whole NLP is expanded to SX and CasADi differentiates it. Compiled, the point
function's derivatives are mapped and scattered in C, because the C of an expanded NLP is too
long to optimise.
"""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

import casadi as ca
import numpy as np
from scipy import sparse

from .statements import IPOPT, POINTS, STATEMENTS


def _spline(spline: Any, *args: Any) -> list[Any]:
    knots = spline.t if isinstance(spline.t, tuple) else (spline.t,)
    coefficients = np.moveaxis(spline.c, -1, 0).ravel(order="F").tolist()
    degrees, count = [3] * len(knots), spline.c.shape[-1]
    function = ca.Function.bspline(
        "table", [t.tolist() for t in knots], coefficients, degrees, count, {"never_inline": True}
    )
    # CasADi's splines are zero outside their knots.
    inside = [ca.fmin(ca.fmax(x, t[0]), t[-1]) for x, t in zip(args, knots, strict=True)]
    return list(ca.vertsplit(function(ca.vertcat(*inside))))


LIBRARY = SimpleNamespace(sin=ca.sin, cos=ca.cos, maximum=ca.fmax, spline=_spline)


def _scattered(
    rows: Any, columns: Any, values: Any, shape: tuple[int, int], constants: Any = ()
) -> Any:
    """A sparse MX from triplets, in which repeats add up. The first ones are `constants`."""
    keys, place = np.unique(columns * shape[0] + rows, return_inverse=True)
    pattern = ca.Sparsity.triplet(*shape, (keys % shape[0]).tolist(), (keys // shape[0]).tolist())
    start = np.bincount(place[: len(constants)], constants, len(keys)).astype(float)
    entries = np.ones(values.numel()), (place[len(constants) :], np.arange(values.numel()))
    summing = ca.DM(sparse.csc_matrix(entries, (len(keys), values.numel())))
    return ca.MX(pattern, ca.mac(summing, values, ca.MX(ca.DM(start))))


def _compiled(functions: list[Any]) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        generator = ca.CodeGenerator("point.c")
        for function in functions:
            generator.add(function)
        source, library = generator.generate(f"{folder}/"), str(Path(folder, "point.so"))
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
        return [ca.external(function.name(), library) for function in functions]


class Peer:
    """The variables are the scaled states, point by point, then the controls, then tf if free."""

    def __init__(self, name: str, intervals: int, compiled: bool) -> None:
        self.problem = problem = STATEMENTS[name]()
        ny, nu, count = problem.states.shape[1], problem.controls.shape[1], intervals * POINTS
        self.free = free = int(problem.tf[0] < problem.tf[1])
        support = np.append(1 - 2 * np.array(ca.collocation_points(POINTS, "radau"))[::-1], 1)
        vandermonde = np.vander(support, increasing=True)
        D = (vandermonde[:-1, :-1] * np.arange(1, POINTS + 1)) @ np.linalg.inv(vandermonde)[1:]
        weights = np.tile(np.linalg.inv(D[:, 1:])[-1], intervals)
        self.fractions = (
            np.append((np.arange(intervals)[:, None] + (support[:-1] + 1) / 2), intervals)
            / intervals
        )
        states = np.arange(ny * (count + 1)).reshape(-1, ny)
        controls = states.size + np.arange(nu * count).reshape(-1, nu)
        self.z = z = ca.MX.sym("z", states.size + controls.size + free)
        self.columns = np.hstack([states[:-1], controls, np.full((count, free), z.numel() - 1)])
        point = self._point_function(ny, nu, intervals)
        width = point.numel_out(0) - 1
        first = POINTS * (np.arange(count) // POINTS)[:, None] + np.arange(POINTS + 1)
        banded = sparse.csr_matrix(
            (np.tile(D, (intervals, 1)).ravel(), first.ravel(), np.arange(count + 1) * (POINTS + 1))
        )
        self.linear = sparse.kron(banded, sparse.eye(width, ny), format="coo")
        self.linear.resize(count * width, z.numel())
        self.final, self.weights, self.width = states[-1], weights, width
        y = ca.SX.sym("y", ny)
        events = ca.vertcat(*problem.events(y * problem.states[4])) / ca.DM(problem.event_scales)
        self.events = ca.Function("events", [y], [ca.SX(events)])
        options: dict[str, Any] = {
            # A relaxed bound would let IPOPT past a table's edge, where the clamp is a kink.
            "ipopt": IPOPT | ({"bound_relax_factor": 0} if problem.tables else {}),
            "print_time": False,
            "record_time": True,
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
        if compiled:
            assembled = self._assembled(*self._with_derivatives(point))
            point, *functions = _compiled([point, *assembled.values()])
            options |= dict(zip(assembled, functions, strict=True))
        objective, constraints = self._values(point)
        nlp = {"x": z, "f": objective, "g": constraints}
        self.solver = ca.nlpsol("solver", "ipopt", nlp, {**options, "expand": not compiled})

    def _point_function(self, ny: int, nu: int, intervals: int) -> Any:
        """Its rows are minus the scaled rates, the path rows, and the integrand."""
        problem, w = self.problem, ca.SX.sym("w", ny + nu + self.free)
        half = problem.tf[2] * (w[-1] if self.free else 1) / (2 * intervals)
        y, u = w[:ny] * problem.states[4], w[ny : ny + nu] * problem.controls[2]
        rates, path, integrand = problem.point(LIBRARY, y, u)
        cost = 0 if integrand is None else half * integrand / problem.objective_scale
        rows = ca.vertcat(-half * ca.vertcat(*rates) / problem.states[4], *path, cost)
        return ca.Function("point", [w], [ca.densify(rows)], {"cse": True})

    def _inputs(self) -> Any:
        return ca.reshape(self.z[self.columns.ravel().tolist()], *self.columns.T.shape)

    def _values(self, point: Any) -> tuple[Any, Any]:
        rows = point.map(len(self.columns))(self._inputs())
        time_cost = (
            self.z[-1] * self.problem.tf[2] / self.problem.objective_scale if self.free else 0
        )
        collocated = ca.DM(self.linear.tocsc()) @ self.z + ca.vec(rows[:-1, :])
        constraints = ca.vertcat(collocated, self.events(self.z[self.final.tolist()]))
        return time_cost if self.free else rows[-1, :] @ self.weights, constraints

    def _with_derivatives(self, point: Any) -> list[Any]:
        w, multipliers = ca.SX.sym("w", point.numel_in(0)), ca.SX.sym("m", point.numel_out(0))
        rows = point(w)
        hessian = ca.triu(ca.hessian(ca.dot(multipliers, rows), w)[0])
        return [
            point,
            ca.Function("first", [w], [ca.jacobian(rows[:-1], w)], {"cse": True}),
            ca.Function("second", [w, multipliers], [hessian], {"cse": True}),
            ca.Function("slope", [w], [ca.gradient(rows[-1], w)], {"cse": True}),
        ]

    def _assembled(self, point: Any, first: Any, second: Any, slope: Any) -> dict[str, Any]:
        z, count, inputs, collocated = (
            self.z,
            len(self.columns),
            self._inputs(),
            self.linear.shape[0],
        )
        n, m = z.numel(), collocated + self.events.numel_out(0)
        p, factor, multipliers = ca.MX.sym("p", 0), ca.MX.sym("factor"), ca.MX.sym("multipliers", m)
        objective = self._values(point)[0]
        y, end = ca.SX.sym("y", len(self.final)), z[self.final.tolist()]
        own = ca.SX.sym("own", m - collocated)
        curvature = ca.triu(ca.hessian(ca.dot(own, self.events(y)), y)[0])
        ends = ca.Function("ends", [y, own], [ca.jacobian(self.events(y), y), curvature])

        def nonzeros(matrix: Any) -> Any:
            return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))

        def triplets(pattern: Any) -> Any:
            return np.array(pattern.get_triplet(), dtype=int)

        (i, j), (a, b) = triplets(first.sparsity_out(0)), triplets(ends.sparsity_out(0))
        rows = (self.width * np.arange(count)[:, None] + i).ravel()
        jacobian = _scattered(
            np.r_[self.linear.row, rows, collocated + a],
            np.r_[self.linear.col, self.columns[:, j].ravel(), self.final[b]],
            ca.vertcat(nonzeros(first.map(count)(inputs)), nonzeros(ends(end, 0)[0])),
            (m, n),
            self.linear.data,
        )
        (i, j), (a, b) = triplets(second.sparsity_out(0)), triplets(ends.sparsity_out(1))
        by_point = ca.vertcat(
            ca.reshape(multipliers[:collocated], -1, count), factor * ca.DM(self.weights).T
        )
        at_end = ends(end, multipliers[collocated:] if m > collocated else 0)[1]
        hessian = _scattered(
            np.r_[self.columns[:, i].ravel(), self.final[a]],
            np.r_[self.columns[:, j].ravel(), self.final[b]],
            ca.vertcat(nonzeros(second.map(count)(inputs, by_point)), nonzeros(at_end)),
            (n, n),
        )
        if self.free:
            gradient = ca.gradient(objective, z)
        else:
            slopes = ca.vec(ca.densify(slope.map(count)(inputs))) * np.repeat(
                self.weights, self.columns.shape[1]
            )
            gradient = _scattered(self.columns.ravel(), 0, slopes, (n, 1))
        return {
            "grad_f": ca.Function("nlp_grad_f", [z, p], [objective, ca.densify(gradient)]),
            "jac_g": ca.Function("nlp_jac_g", [z, p], [ca.MX(m, 1), jacobian]),
            "hess_lag": ca.Function("nlp_hess_l", [z, p, factor, multipliers], [hessian]),
        }

    def _arguments(self) -> dict[str, Any]:
        problem, count = self.problem, len(self.columns)
        initial, final, lower, upper, scale = problem.states
        start, finish = problem.guess.T
        table = [np.tile(lower, (count + 1, 1)), np.tile(upper, (count + 1, 1))]
        for bounds in table:
            bounds[0], bounds[-1] = initial, np.where(np.isnan(final), bounds[-1], final)
        table.append(start + self.fractions[:, None] * (finish - start))
        controls = [*problem.controls[:2], 0]
        lbx, ubx, x0 = (
            np.r_[
                (y / scale).ravel(),
                np.tile(u / problem.controls[2], count),
                [tf / problem.tf[2]] * self.free,
            ]
            for y, u, tf in zip(table, controls, problem.tf, strict=True)
        )
        lbg, ubg = (
            np.r_[np.tile([0] * len(scale) + path, count), [0] * len(problem.event_scales)]
            for path in ([-np.inf] * len(problem.path_upper), problem.path_upper)
        )
        return {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}

    def derivatives(self) -> Callable[[], None]:
        """Through CasADi's buffers, so that no conversion is timed."""
        x, calls, self.kept = self._arguments()["x0"] + 0.01, [], []
        for name in ("nlp_jac_g", "nlp_hess_l"):
            function = self.solver.get_function(name)
            buffer, call = cast(Any, function).buffer()
            args = [x, *(np.ones(max(function.nnz_in(i), 1)) for i in range(1, function.n_in()))]
            result = np.empty(function.nnz_out(function.n_out() - 1))
            for i, array in enumerate(args):
                buffer.set_arg(i, array.data)
            buffer.set_res(function.n_out() - 1, result.data)
            self.kept += [buffer, args, result]
            calls.append(call)

        def evaluate() -> None:
            for call in calls:
                call()

        return evaluate

    def solve(self) -> dict[str, Any]:
        arguments, start = self._arguments(), time.perf_counter()
        objective = float(self.solver(**arguments)["f"]) * self.problem.objective_scale
        seconds, stats = time.perf_counter() - start, self.solver.stats()
        callbacks = sum(v for key, v in stats.items() if key.startswith("t_wall_nlp"))
        return {
            "objective": objective if stats["success"] else np.nan,
            "iterations": stats["iter_count"],
            "ipopt": seconds - callbacks,
        }


def derivatives(name: str, intervals: int, compiled: bool = False) -> Callable[[], None]:
    peer = Peer(name, intervals, compiled)
    evaluate = peer.derivatives()
    vars(evaluate)["owner"] = peer  # The buffers live as long as the function does.
    return evaluate


def solve(name: str, intervals: int, compiled: bool = False) -> dict[str, Any]:
    start = time.perf_counter()
    peer = Peer(name, intervals, compiled)
    return {"setup": time.perf_counter() - start, **peer.solve()}
