"""The machine and the versions behind a measurement."""

from __future__ import annotations

import os
import platform
import re
from datetime import date
from importlib import metadata
from pathlib import Path


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*:\s*(.+)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def environment() -> dict[str, str]:
    import cyipopt

    return {
        "date": date.today().isoformat(),
        "CPU": f"{_processor()}, {os.cpu_count()} cores",
        "system": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version(),
        **{package: _version(package) for package in ("hyperlgr", "numpy", "scipy", "numba")},
        "cyipopt": cyipopt.__version__,
        "IPOPT": ".".join(map(str, cyipopt.IPOPT_VERSION)),
    }
