"""IPOPT's options: our defaults, and the checking of the user's."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from hyperarray.signals import guarded, shielded

from ...errors import ProblemError
from ...support.arrays import clip
from .binding import Direct, binding

#: IPOPT's options by name.
Options = dict[str, Any]

DEFAULTS: Options = {
    "print_level": 0,
    "sb": "yes",  # No banner.
    "option_file_name": "",  # Or a stray ipopt.opt would overrule everything here.
    "check_derivatives_for_naninf": "yes",
    "bound_relax_factor": 0.0,  # See bounds.py.
    "honor_original_bounds": "yes",
    "nlp_scaling_method": "none",  # The NLP comes scaled.
    "mu_strategy": "adaptive",
    "min_refinement_steps": 0,  # A step is refined only if its residual asks for it.
    # A point's multipliers shrink with the mesh, so IPOPT's start at 1 is far too large, and
    # its least-squares multipliers at a crude guess give a misleading first Hessian.
    "bound_mult_init_val": 0.01,
    "constr_mult_init_max": 0.0,
    "bound_push": 0.05,
    "bound_frac": 0.05,
    "diverging_iterates_tol": 1e12,
    # MUMPS's default matching and ordering can make one huge front on a large mesh.
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 6,
    # With its own 1e-6, a discretised PDE gets the wrong inertia, and takes hundreds of iterations.
    "mumps_pivtol": 1e-4,
    "max_iter": 500,
}
NARROW = 1e-2
_OUTPUT_LOCK = threading.Lock()


def tolerance_options(tolerance: float, narrowest: float) -> Options:
    """Tests well below the mesh's tolerance, or their noise would pass for its error.

    The barrier pushes equally at every point, while the objective's pull shrinks with the
    point's interval. So the `narrowest` interval, as a share of its phase, sets how far the
    barrier must fall; else controls oscillate there, and refinement chases that.
    """
    tol = float(clip(tolerance / 100, 1e-12, 1e-8))
    barrier = float(clip(tol * (narrowest / NARROW) ** 2, 1e-13, tol))
    return {
        "tol": tol,
        **({"compl_inf_tol": barrier, "mu_min": barrier / 100} if barrier < tol else {}),
        "constr_viol_tol": 100 * tol,
        "acceptable_tol": 100 * tol,
        "acceptable_constr_viol_tol": 100 * tol,
    }


def checked_options(options: object) -> Options:
    """The user's options, each in the one type that IPOPT accepts for it."""
    if options is None or options == {}:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise ProblemError(f"ipopt must be a dict of IPOPT options by name, not {options!r:.60}.")
    empty = np.zeros((2, 0), dtype=int)
    callbacks = SimpleNamespace(
        objective=sum,
        gradient=np.ones_like,
        jacobianstructure=lambda: empty,
        hessianstructure=lambda: empty,
    )
    with closing(binding()[0](1, 0, callbacks, np.zeros(1), np.ones(1), *empty)) as trial:
        found = guarded(lambda: {name: _accepted(trial, name, v) for name, v in options.items()})
    _refuse_unusable({n: v.lower() if isinstance(v, str) else v for n, v in found.items()})
    return found


def _refuse_unusable(options: Options) -> None:
    approximate = options.get("hessian_approximation") == "limited-memory"
    for name, value in options.items():
        if name == "nlp_scaling_method" and value == "user-scaling":
            reason = "give scale= on a variable instead"
        elif name == "skip_finalize_solution_call" and value == "yes":
            reason = "IPOPT would return no solution. Leave it out"
        elif name == "warm_start_same_structure" and value == "yes":
            reason = "each run is of a new problem. To solve again, use lgr.Solver"
        elif name == "obj_scaling_factor" and value <= 0:
            reason = "it must be positive. To maximise, give the problem maximize=True"
        elif name == "derivative_test" and approximate and "second" in value:
            reason = "with a limited-memory Hessian there is none to test. Use 'first-order'"
        else:
            continue
        raise ProblemError(f"IPOPT option {name!r}: {reason}.")


def _forms(value: object) -> list[str | float]:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return ["yes" if value else "no"]
    if isinstance(value, (int, float)) and value == value:
        whole = abs(value) < 2**31 and value == int(value)
        return [int(value), float(value)] if whole else [float(value)]
    return [os.fspath(value)] if isinstance(value, (str, os.PathLike)) else []


@shielded  # Or standard output might stay diverted.
def _accepted(trial: Direct, name: str, value: object) -> str | float:
    """cyipopt's own error names neither the option nor the cause, which IPOPT prints."""
    complaints = []
    for form in _forms(value):
        with _captured_output() as output:
            try:
                trial.add_option(name, form)
                return form
            except (TypeError, ValueError):
                output.seek(0)
                complaints.append(output.read().decode(errors="replace").strip())
                output.truncate(0)
    reason = min(complaints, key=lambda text: "is of type" in text, default="")
    raise ProblemError(
        f"IPOPT refuses the option {name!r} with the value {value!r}. Check its name, type and "
        f"range in IPOPT's list of options.\n{reason[:1200]}".strip()
    )


def _pass_on(file: IO[bytes], descriptor: int) -> None:
    """What is left is another thread's."""
    file.seek(0)
    if written := file.read():
        os.write(descriptor, written)


@contextmanager
def _captured_output() -> Iterator[IO[bytes]]:
    """Divert what C code writes to standard output. IPOPT flushes each of its messages."""
    with _OUTPUT_LOCK, tempfile.TemporaryFile() as file, ExitStack() as undo:
        with suppress(OSError):  # There may be no standard output.
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(_pass_on, file, saved)
            undo.callback(os.dup2, saved, 1)
            os.dup2(file.fileno(), 1)
        yield file
