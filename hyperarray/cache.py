"""Compiled kernels on disk.

numba's own cache looks only at the file that defines a kernel, though its helpers are compiled into
it. It also writes its index before the code, so that after a failed write old code passes for new.
Here each kernel is one file, which says what it was compiled from and has a checksum. Whatever
cannot be read or written is compiled again.
"""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize

from . import signals

# What turns a kernel's source into code, besides the modules that it names.
COMPILERS = [str(Path(__file__).with_name(f"{name}.py")) for name in ("jit", "pipeline", "simd")]


def _digest(*parts: Any) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()


@functools.cache
def _source(file: str) -> bytes:
    """Without the source, the archive or the frozen program that holds it stands for it."""
    try:
        return hashlib.sha256(Path(file).read_bytes()).digest()
    except OSError:
        holder = os.stat(next((own for own in Path(file).parents if own.is_file()), sys.executable))
        return _digest(Path(file).name, holder.st_size, holder.st_mtime_ns)


def note_source(function: Callable[..., Any]) -> None:
    """Read its file now, since an upgrade may replace that before this process compiles it."""
    with suppress(OSError, KeyError):
        for file in (*COMPILERS, function.__globals__["__file__"]):
            _source(file)


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, (int, float, complex))


@functools.cache
def stamp(module: str) -> bytes:
    """Of all that the kernels of a module can be made of: helpers, named tuples and constants."""
    parts: list[Any] = [_source(file) for file in COMPILERS]
    modules = [module]
    for name in modules:
        names = vars(sys.modules[name])
        parts += [
            _source(names.get("__file__") or name),
            [pair for pair in names.items() if _is_constant(pair[1])],
        ]
        for value in names.values():
            compiled = isinstance(
                value, (numba.core.dispatcher.Dispatcher, numba.extending._Intrinsic)
            )
            if compiled or (isinstance(value, type) and issubclass(value, tuple)):
                modules += {value.__module__} - {*modules}
    return _digest(parts, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK)


class Files:
    """Those of one kernel, by numba's key: the signature and the processor."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self.folder, self.module = Path(folder), function.__module__
        name = function.__qualname__.replace("<locals>.", "")
        self.name = f"{self.module.rpartition('.')[2]}.{name}"

    def path(self, key: Any) -> Path:
        own = _digest(key, sys.implementation.cache_tag).hex()[:16]
        return self.folder / f"{self.name}-{own}.nbc"

    def content(self, path: Path) -> bytes | None:
        """Unless the file is missing, damaged or out of date."""
        with suppress(OSError):
            whole = path.read_bytes()
            if whole[:32] == self._seal(whole[32:]):
                return whole[32:]
        return None

    def paths(self) -> list[Path]:
        return list(self.folder.glob(f"{self.name}-*.nbc"))

    def exist(self) -> bool:
        """Whether any of them can be used."""
        return any(map(self.content, self.paths()))

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(stamp(self.module) + content).digest()

    def load(self, key: Any) -> Any:
        content = self.content(self.path(key))
        return None if content is None else pickle.loads(content)

    def save(self, key: Any, data: Any) -> None:
        content, draft = serialize.dumps(data), self.folder / f"{secrets.token_hex(8)}.tmp"
        try:
            draft.write_bytes(self._seal(content) + content)
            os.replace(draft, self.path(key))
        finally:
            draft.unlink(missing_ok=True)


class Cache(caching.FunctionCache):
    """numba chooses the folder, and raises RuntimeError if none can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.files = self._cache_file = Files(self.cache_path, function)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return str(signature), codegen.magic_tuple()

    @signals.shielded  # LLVM calls back for the code, and would go on without it.
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first loading all of numba's library, which compiled kernels do not need."""
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # As on a full disk.
            super().save_overload(signature, result)
