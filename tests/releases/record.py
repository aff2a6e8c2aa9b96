"""Keeps what a release promises: its public names and signatures, and what a user saves with it.

With the release first on PYTHONPATH and this checkout after it, run

    python -P -m tests.releases.record FOLDER
"""

import importlib
import inspect
import json
import pickle
import pkgutil
import sys
from pathlib import Path

import hyperarray
import lgr
import problems
from tests.releases import model

PLAIN = (type(None), bool, int, float, str)


def parameters(function):
    """Each as (name, kind, default). A default that is not plain data is only said to be there."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, PLAIN) else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in found]


def exported():
    found = {f"{p.__name__}:{n}": getattr(p, n) for p in (lgr, hyperarray) for n in p.__all__}
    for entry in pkgutil.iter_modules(problems.__path__, "problems."):
        module = importlib.import_module(entry.name)
        found |= {f"{entry.name}:{n}": getattr(module, n) for n in ("build", "OPTIMUM")}
    return found


def public():
    """By name, all that is exported and each class's public members."""
    found = exported()
    for name, kind in list(found.items()):
        if inspect.isclass(kind):
            members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
            found |= {f"{name}.{n}": getattr(kind, n, None) for n in members if n[0] != "_"}
    return found


def interface():
    def ours(value):
        package = str(getattr(value, "__module__", "")).partition(".")[0]
        return callable(value) and package in ("lgr", "hyperarray", "problems")

    return {n: parameters(v) if ours(v) else None for n, v in sorted(public().items())}


def saved():
    problem, mesh = model.build(), lgr.Mesh.uniform(2, 3)
    solution = lgr.solve(problem, mesh=mesh)
    found = {
        "problem": problem,
        "mesh": mesh,
        "solution": solution,
        "report": solution.verify(),
        "error": lgr.ProblemError("wrong"),
        "table": model.GAIN,
        "dual": hyperarray.HyperDual([1.0, 2.0], 1.0, 1.0),
        "exported": {n: v for n, v in exported().items() if callable(v)},
    }
    if hasattr(lgr, "Solver"):
        found["solver"] = solver = lgr.Solver(problem)
        solver.solve()
        found["sensitivity"] = solver.sensitivity(parameter="k")
    return found


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects := saved()))
    objects["solution"].save(folder / "solution.npz")
    model.sweep(folder / "sweep")
    for mark in (folder / "sweep").glob("model.*"):  # They differ between versions of Python.
        mark.unlink()
