"""What `lgr doctor` says of an installation."""

from __future__ import annotations

import os
import platform
import sys
import textwrap
from importlib import metadata
from pathlib import Path

from hyperarray.jit import KERNELS

from ..definition.constraints import Integral
from ..definition.problem import Phase, Problem
from ..definition.variables import Control, State
from ..mesh import Mesh
from ..optimisers.ipopt import binding
from ..solving.solve import solve

PACKAGES = "numpy scipy numba llvmlite cyipopt cyipopt-wheels matplotlib loky".split()
WIDTH, INDENT = 80, 15


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return ""


def _ipopt_version() -> tuple[int, ...]:
    import cyipopt

    return tuple(cyipopt.IPOPT_VERSION)


def _linear_solver(version: tuple[int, ...]) -> str:
    if binding.library() is not None:
        return "hyperlgr's own, because this IPOPT has the hook that takes it in MA27's place."
    if sys.platform == "win32":
        reason = "IPOPT does not export the hook for hyperlgr's own on Windows."
    elif version < (3, 14):
        reason = "only IPOPT 3.14 has the hook for hyperlgr's own. Install a newer IPOPT."
    elif binding.extension() is None:
        reason = "cyipopt's extension module was not found where versions up to 1.7 keep it."
    else:
        reason = f"{binding.extension()} leads to no hook that hyperlgr knows."
    return f"MUMPS, which takes 2 to 4 times as long, because {reason}"


def _cache() -> str:
    caches = [kernel.cache for kernel in KERNELS if kernel.cache]
    if len(caches) < len(KERNELS):
        return "none: no folder can be written, so each process compiles. Set NUMBA_CACHE_DIR."
    saved = sum(kernel.saved for kernel in KERNELS)
    stale = sum(bool(own.files.paths()) and not own.files.exist() for own in caches)
    text = f"{saved} of {len(KERNELS)} kernels are ready" + f", {stale} damaged or old" * bool(
        stale
    )
    return text + ". Each is compiled when it is first needed."


def _cache_folder() -> str:
    folders = [Path(kernel.cache.cache_path) for kernel in KERNELS if kernel.cache]
    return "under " + os.path.commonpath(folders) if folders else ""


def _trial() -> tuple[str, bool]:
    """The cheapest way to move by 1 in a time of 1 costs 1. An option makes IPOPT find it."""
    phase = Phase(
        states={"x": State(initial=0, final=1)},
        controls={"u": Control()},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"cost": Integral(lambda t, y, u, s: u.u**2)},
        t0=0,
        tf=1,
    )
    problem = Problem(phase, objective=lambda e, s: e.integrals.cost)
    solution = solve(problem, mesh=Mesh.uniform(2), ipopt={"max_iter": 50}, verbose=False)
    right = solution.success and abs(solution.objective - 1) < 1e-6
    used = " and then ".join(dict.fromkeys(own.linear_solver for own in solution.history))
    return f"{'right' if right else 'WRONG: ' + solution.message}, with {used}", right


def examine() -> tuple[str, bool]:
    """The report, and whether a small problem is solved. The cache is looked at before that."""
    ours = _version("hyperlgr").partition(" ")[2]
    rows = {
        "hyperlgr": f"{ours} in {Path(__file__).parents[1]}".strip(),
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "packages": ", ".join(filter(None, map(_version, PACKAGES))),
        "kernel cache": _cache(),
        "cache folder": _cache_folder(),
    }
    try:
        version = _ipopt_version()
        rows |= {"IPOPT": ".".join(map(str, version)), "linear solver": _linear_solver(version)}
        rows["trial solve"], sound = _trial()
    except Exception as error:  # It is here to report this.
        rows["trial solve"], sound = f"FAILED: {type(error).__name__}: {error}", False
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent=" " * INDENT, break_long_words=False, break_on_hyphens=False
    )
    lines = (wrapper.fill(name.ljust(INDENT) + text) for name, text in rows.items() if text)
    return "\n".join(lines), sound
