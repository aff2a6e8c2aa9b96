"""The folder of finished cases, from which a sweep resumes."""

from __future__ import annotations

import functools
import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from ..mesh import Mesh
from ..results.files import FileError, load, write_atomically
from ..results.solution import Solution
from .task import Recipe


def _describe(value: Any, depth: int = 8) -> Any:
    """Plain data that is the same for equal values in every process, as a pickle is not."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, (bool, int, float, complex, str, bytes, os.PathLike)):
        return value
    if not depth:
        return type(value).__name__
    deeper = functools.partial(_describe, depth=depth - 1)
    if isinstance(value, np.ndarray):
        return value.shape, deeper(value.tolist()) if value.dtype == object else value.tobytes()
    if isinstance(value, (Mapping, set, frozenset)):
        return sorted(
            repr(deeper(i)) for i in (value.items() if isinstance(value, Mapping) else value)
        )
    if isinstance(value, (list, tuple)):
        return [deeper(item) for item in value]
    if isinstance(value, Mesh):
        return deeper((value.breaks, value.points))
    if isinstance(value, Solution):
        return value.objective
    if isinstance(value, CodeType):
        return deeper((value.co_code, value.co_consts, value.co_names))
    if hasattr(value, "__code__"):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return deeper((value.__code__, value.__defaults__, cells, getattr(value, "__self__", None)))
    if isinstance(value, (type, type(os), np.ufunc)):
        return value.__name__
    reduced = value.__reduce_ex__(2)  # What a pickle would hold.
    return (
        reduced
        if isinstance(reduced, str)
        else deeper([reduced[1:3], *map(list, filter(None, reduced[3:5]))])
    )


def fingerprint(value: Any) -> str:
    return hashlib.sha256(repr(_describe(value, 24)).encode()).hexdigest()[:24]


class Store:
    """A file for each case, named by its arguments and the solve's options."""

    def __init__(self, folder: str | os.PathLike[str], make_problem: Any, options: Any) -> None:
        if isinstance(make_problem, Recipe):  # Its guess is only where the solver happened to be.
            options = make_problem.problem, make_problem.options | {"guess": None, "starts": None}
        self.folder, self.options = Path(folder), fingerprint(options)
        self.folder.mkdir(parents=True, exist_ok=True)
        function = getattr(make_problem, "func", make_problem)
        mark, code = self.folder / "model.txt", fingerprint(getattr(function, "__code__", None))
        if not mark.exists():
            write_atomically(mark, code.encode())
        elif mark.read_text() != code:
            warnings.warn(
                f"the results in {folder} came from another make_problem, and are used as they "
                "are. If the model has changed, give a new folder.",
                stacklevel=3,
            )

    def paths(self, cases: list[Mapping[str, Any]]) -> list[Path]:
        """Equal cases each have a file, since a model may draw random numbers."""
        seen: dict[str, int] = {}
        paths = []
        for key in (fingerprint((case, self.options)) for case in cases):
            seen[key] = seen.get(key, 0) + 1
            paths.append(self.folder / f"{key}-{seen[key]}.npz")
        return paths


def finished(path: Path) -> Solution | None:
    """A saved case. One whose file is missing or damaged is solved again."""
    try:
        return load(path)
    except (FileNotFoundError, FileError):
        return None
