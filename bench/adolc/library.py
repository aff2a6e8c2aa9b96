"""Building and loading the C++ bridge."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

SOURCE = Path(__file__).with_name("bridge.cpp")
REMEDY = "Get it with: sudo apt-get install g++ libadolc-dev"


class Unavailable(RuntimeError):
    """ADOL-C cannot be had, or cannot run a function."""


def _cache_folder() -> Path:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hyperlgr"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    return Path(tempfile.mkdtemp(prefix="hyperlgr-"))


@functools.cache
def load() -> ctypes.CDLL:
    """The bridge, compiled on first use with $CXX or g++."""
    command = [
        *shlex.split(os.environ.get("CXX") or "g++"),
        "-O2",
        "-std=c++14",
        "-shared",
        "-fPIC",
    ]
    key = hashlib.sha256(SOURCE.read_bytes() + repr(command).encode()).hexdigest()[:16]
    target = _cache_folder() / f"adolc-{key}.so"
    try:
        if not target.exists():
            with tempfile.TemporaryDirectory(dir=target.parent) as folder:
                built = Path(folder, target.name)
                arguments = [str(SOURCE), "-o", str(built), "-ladolc"]
                subprocess.run(command + arguments, check=True, capture_output=True, text=True)
                built.replace(target)
        library = ctypes.CDLL(str(target))
    except subprocess.CalledProcessError as error:
        cause = next((line for line in error.stderr.splitlines() if "error" in line), "")
        detail = cause.rpartition("error: ")[2] or "the compiler failed"
        raise Unavailable(f"ADOL-C is not available ({detail}). {REMEDY}") from error
    except OSError as error:
        raise Unavailable(f"ADOL-C is not available ({error}). {REMEDY}") from error
    library.operator_names.restype = ctypes.c_char_p
    return library
