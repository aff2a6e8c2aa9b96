"""Whether the program that hosts us may be given child processes, and on how many cores."""

from __future__ import annotations

import ctypes
import os
import sys

# Linux's PR_GET_CHILD_SUBREAPER.
GET_SUBREAPER = 37


def cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def may_start() -> bool:
    """In a frozen program, `sys.executable` would start that program again."""
    forbidden = os.environ.get("HYPERLGR_NO_PROCESSES", "0") not in ("", "0")
    return bool(sys.executable) and not (forbidden or getattr(sys, "frozen", False))


def adopts_orphans() -> bool:
    """As a container's first process does. A detached process would come back to it as a zombie."""
    reaper = ctypes.c_int(0)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(GET_SUBREAPER, ctypes.byref(reaper), 0, 0, 0)
    return os.getpid() == 1 or bool(reaper.value)
