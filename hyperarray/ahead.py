"""Filling the cache from a second process, while the first compiles what it needs sooner."""

from __future__ import annotations

import atexit
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from numba.core import config

from .processes import adopts_orphans, cores, may_start

# Seconds after which the other process is no longer waited for, and between two looks.
PATIENCE, PAUSE = 120.0, 0.02
# Where it can, it forks to be no child of ours, which a program's `os.wait` would get. It ends when
# its input does, and so with us. It imports the rehearsal's module without running its package,
# which would load all the rest.
PROGRAM = """
import os, sys
module, function, *sys.path = sys.argv[1:]
if hasattr(os, "fork") and os.fork():
    os._exit(0)
import gc, importlib.util, threading
gc.disable()
if hasattr(os, "fork"):
    threading.Thread(target=lambda: os.read(0, 1) or os._exit(0), daemon=True).start()
package = module.partition(".")[0]
sys.modules[package] = importlib.util.module_from_spec(importlib.util.find_spec(package))
getattr(importlib.import_module(module), function)()
os._exit(0)
"""


def has_room() -> bool:
    """Workers have no core to spare, and a program that embeds Python has no Python to start."""
    plain = Path(sys.executable or "").name.lower().startswith("python")
    welcome = may_start() and not adopts_orphans() and multiprocessing.parent_process() is None
    return cores() > 1 and plain and welcome


class Ahead:
    """Whatever goes wrong in the other process, the first one compiles what it finds missing."""

    def __init__(self, rehearsal: Callable[[], None]) -> None:
        self.rehearsal = rehearsal
        self.process: subprocess.Popen[bytes] | None = None
        self.owner, self.deadline = 0, 0.0

    def start(self) -> None:
        if self.process or not has_room():
            return
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(config.CACHE_DIR)}
        environment["OPENBLAS_NUM_THREADS"] = "1"
        target, pipe = (self.rehearsal.__module__, self.rehearsal.__name__), subprocess.PIPE
        command = [sys.executable, "-c", PROGRAM, *target, *map(str, sys.path)]
        with suppress(OSError):
            self.process = process = subprocess.Popen(
                command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
            )
            atexit.register(self.stop)
            if hasattr(os, "fork") and process.stdout:
                process.wait()
                os.set_blocking(process.stdout.fileno(), False)
            self.owner, self.deadline = os.getpid(), time.monotonic() + PATIENCE

    def wait(self, done: Callable[[], bool]) -> None:
        while self._running() and time.monotonic() < self.deadline and not done():
            time.sleep(PAUSE)

    def stop(self) -> None:
        if self.process:
            with self.process:  # This closes its pipes.
                self.process.kill()
        self.owner = 0

    def _running(self) -> bool:
        if self.owner != os.getpid() or not (self.process and self.process.stdout):
            return False
        if hasattr(os, "fork"):
            return self.process.stdout.read(1) != b""  # None until its output ends.
        return self.process.poll() is None
