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
    if options.get("nlp_scaling_method") == "user-scaling":
        raise ProblemError("IPOPT option 'nlp_scaling_method': give scale= on a variable instead.")
    empty = np.zeros((2, 0), dtype=int)
    callbacks = SimpleNamespace(
        objective=sum,
        gradient=np.ones_like,
        jacobianstructure=lambda: empty,
        hessianstructure=lambda: empty,
    )
    with closing(binding()[0](1, 0, callbacks, np.zeros(1), np.ones(1), *empty)) as trial:
        return guarded(lambda: {name: _accepted(trial, name, v) for name, v in options.items()})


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
    reason = min(complaints, key=lambda text: "is of type" in text, default="")
    raise ProblemError(
        f"IPOPT refuses the option {name!r} with the value {value!r}. Check its name, type and "
        f"range in IPOPT's list of options.\n{reason[:1200]}".strip()
    )


@contextmanager
def _captured_output() -> Iterator[IO[bytes]]:
    """Divert what C code writes to standard output. IPOPT flushes each of its messages."""
    with _OUTPUT_LOCK, tempfile.TemporaryFile() as file, ExitStack() as undo:
        with suppress(OSError):  # There may be no standard output.
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            os.dup2(file.fileno(), 1)
        yield file
