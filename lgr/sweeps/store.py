"""The folder of finished cases, from which a sweep resumes.

A case's file is named by its arguments, make_problem's own, and the solve's options. `model.txt`
identifies make_problem's code, and `model.json` each of the variables around it that it reads.
"""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import listing
from ..results.files import FileError, load, write_atomically
from ..results.solution import Solution
from .fingerprints import Fingerprints, surroundings
from .released import fingerprint as released_fingerprint
from .task import Recipe

# Sets a file's name apart from those of the first release, which cover less.
PREFIX = "case-"


def _numbered(keys: Iterable[str]) -> list[str]:
    """Equal cases each have a file, since a model may draw random numbers."""
    seen, names = Counter[str](), []
    for key in keys:
        seen[key] += 1
        names.append(f"{key}-{seen[key]}.npz")
    return names


def _released_key(value: Any) -> str:
    try:
        return released_fingerprint(value)
    except (TypeError, ValueError, AttributeError):  # The first release could not have saved it.
        return "none"


def _finished(path: Path) -> Solution | None:
    """A saved case. One whose file is missing or damaged is solved again."""
    try:
        return load(path)
    except (FileNotFoundError, FileError):
        return None


class Store:
    """`doubts` are the reasons why its saved results may not be those of the present model."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        model: Any,
        cases: list[Mapping[str, Any]],
        options: Any,
    ) -> None:
        self.folder, self.cases, self.options = Path(folder), cases, options
        self.folder.mkdir(parents=True, exist_ok=True)
        self.function, self.bound, self.doubts = model, list[Any](), list[str]()
        while isinstance(self.function, partial):
            self.bound += [self.function.args, self.function.keywords]
            self.function = self.function.func
        if isinstance(model, Recipe):  # Its guess is only where the solver happened to be.
            self.options = model.problem, model.options | {"guess": None, "starts": None}
            self.function = None
        defaults = [
            getattr(self.function, name, None) for name in ("__defaults__", "__kwdefaults__")
        ]
        name_of = Fingerprints()
        common = name_of((self.options, self.bound, defaults))
        self.names = _numbered(PREFIX + name_of((case, common)) for case in cases)
        self.variables = self._variables()
        self._compare_model()

    def _variables(self) -> dict[str, str]:
        function = self.function
        if hasattr(function, "__globals__"):
            found = surroundings(function) | {"self": getattr(function, "__self__", None)}
        else:
            found = {"self": function}
        return {name: Fingerprints()(value) for name, value in found.items()}

    def _compare_model(self) -> None:
        code = released_fingerprint(getattr(self.function, "__code__", None))
        if not (mark := self.folder / "model.txt").exists():
            write_atomically(mark, code.encode())
        try:
            known = dict(json.loads((self.folder / "model.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            self._record(known := self.variables)
        self.known = known
        changed = [name for name, own in self.variables.items() if known.get(name, own) != own]
        if mark.read_bytes() != code.encode():
            source = "another make_problem"
        else:
            source = f"a make_problem that read other values of {listing(changed)}" * bool(changed)
        if source:
            self.doubts.append(
                f"the results in {self.folder} came from {source}, and are used as they are. If "
                "the model has changed, give a new folder."
            )

    def _record(self, variables: dict[str, str]) -> None:
        with suppress(OSError):  # A finished folder may be read-only.
            write_atomically(self.folder / "model.json", json.dumps(variables, indent=1).encode())

    def close(self) -> None:
        """A variable that the sweep itself changes, such as a log, is no part of the model."""
        now = self._variables()
        changed = {name for name, before in self.variables.items() if now.get(name) != before}
        if changed & self.known.keys():
            self._record({name: own for name, own in self.known.items() if name not in changed})

    def save(self, number: int, solution: Solution) -> None:
        solution.save(self.folder / self.names[number])

    def finished(self) -> dict[int, Solution]:
        """The saved results, by case number."""
        found = {
            n: own for n, name in enumerate(self.names) if (own := _finished(self.folder / name))
        }
        if len(found) < len(self.names) and any(self.folder.glob("[0-9a-f]" * 24 + "-*.npz")):
            found |= self._from_release([n for n in range(len(self.names)) if n not in found])
        return found

    def _from_release(self, numbers: list[int]) -> dict[int, Solution]:
        options, look = _released_key(self.options), Fingerprints()
        names = _numbered(_released_key((case, options)) for case in self.cases)
        found = {n: own for n in numbers if (own := _finished(self.folder / names[n]))}
        look([self.cases[number] for number in found])
        if found and (look.saw_more or any(self.bound)):
            self.doubts.append(
                f"{len(found)} results in {self.folder} are of format 1, which recorded "
                "neither the globals and keyword defaults of functions nor a partial's arguments. "
                "They are used as they are. If any of those has changed, give a new folder."
            )
        return found
