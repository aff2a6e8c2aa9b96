"""Saving and loading solutions.

A file is an `.npz` archive without pickles. Its entry `format` holds the text "hyperlgr
solution", `version` the format's number, and `contents` a JSON tree of the solution, in which
a list is ["list", ...], a dict ["dict", {...}] and an array ["array", the entry's name].
A field that an older version lacks takes its default.
"""

from __future__ import annotations

import dataclasses
import io
import json
import math
import os
import secrets
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from hyperarray.signals import guarding

from ..mesh.intervals import FlippedMesh, Mesh
from ..support.caps import memory
from .phase import Arc, Measurements, PhaseSolution
from .solution import Optimum, Pass, Solution, Timings
from .soundness import check_solution
from .status import Status

FORMAT, VERSION = "hyperlgr solution", 3
# Far above the largest mesh: what a file may unpack to.
MOST_BYTES = 8 << 30

RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Solution,
        PhaseSolution,
        Pass,
        Timings,
        Mesh,
        FlippedMesh,
        Arc,
        Optimum,
        Measurements,
    )
}


class FileError(ValueError):
    """A file is not a solution that this version can read."""


def stream_at(path: str | os.PathLike[str]) -> int | None:
    """The number of our own standard output or error, if a path such as /dev/stdout leads to it."""
    for number in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(number)):
                return number
    return None


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace a file whole, or leave it as it was. A stream, device or pipe is written to."""
    number = stream_at(path)
    if number or (os.path.exists(path) and not os.path.isfile(path)):
        if number and (printed := sys.stdout if number == 1 else sys.stderr):
            printed.flush()
        with open(number or path, "wb", closefd=not number) as stream:
            stream.write(content)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return ["array", name]
    if isinstance(value, Status):
        return ["Status", int(value)]
    if isinstance(value, list):
        return ["list", [_encode(item, arrays) for item in value]]
    if isinstance(value, dict):
        return ["dict", {name: _encode(item, arrays) for name, item in value.items()}]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name != "source"]
        return [type(value).__name__, {n: _encode(getattr(value, n), arrays) for n in names}]
    return value.item() if isinstance(value, np.generic) else value


class _Archive:
    """Each entry can be read once, and holds no more than the listing says."""

    def __init__(self, listing: zipfile.ZipFile) -> None:
        self.listing, self.unread = listing, {own.filename: own for own in listing.infolist()}

    def take(self, name: str) -> Any:
        if (entry := self.unread.pop(f"{name}.npy", None)) is None:
            raise ValueError(f"the entry {name!r:.40} is missing, or is named twice")
        with self.listing.open(entry) as stream:
            first = npy.read_magic(stream) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                stream
            )
            if (
                math.prod(max(length, 1) for length in shape) * max(kind.itemsize, 1)
                > entry.file_size
            ):
                raise ValueError(f"the entry {name!r:.40} is shorter than its shape")
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)


def _decode(tree: Any, archive: _Archive) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, body = tree
    if kind in ("array", "Status"):
        return archive.take(body) if kind == "array" else Status(body)
    if kind == "list":
        return [_decode(item, archive) for item in body]
    fields = {name: _decode(item, archive) for name, item in body.items()}
    return fields if kind == "dict" else RECORDS[kind](**fields)


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = {}
    contents, buffer = json.dumps(_encode(solution, arrays)), io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, version=VERSION, contents=contents, **arrays)
    write_atomically(path, buffer.getvalue())


def _read(file: Any, path: object) -> Solution:
    foreign = FileError(f"{path} is not a hyperlgr solution. Such files come from solution.save.")
    if file.read(2) != b"PK":
        raise foreign
    with zipfile.ZipFile(file) as listing:
        archive, limit = _Archive(listing), min(MOST_BYTES, memory() / 2)
        if sum(entry.file_size for entry in listing.infolist()) > limit:
            raise FileError(f"{path} unpacks to more than the limit of {limit / 2**30:.2g} GB.")
        if "format.npy" not in archive.unread or str(archive.take("format")) != FORMAT:
            raise foreign
        version = int(archive.take("version"))
        if version > VERSION:
            raise FileError(
                f"{path} has format version {version}, which is newer than this hyperlgr's "
                f"version {VERSION}. Upgrade hyperlgr to read it."
            )
        solution: Solution = _decode(json.loads(str(archive.take("contents"))), archive)
    check_solution(solution)
    return solution


@guarding
def load(path: str | os.PathLike[str]) -> Solution:
    """Read what `Solution.save` wrote. No code is run, and the problem's code is not needed."""
    with open(path, "rb") as file:
        try:
            return _read(file if file.seekable() else io.BytesIO(file.read()), path)
        except FileError:
            raise
        except Exception as error:
            raise FileError(
                f"{path} is truncated or damaged ({error}). Copy it again, or solve and save anew."
            ) from error
