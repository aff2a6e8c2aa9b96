"""Where earlier releases kept what has moved since, so that their pickles still load.

A pickle names the module of each class and function that it holds.
"""

from __future__ import annotations

import importlib
import sys

MOVED = {
    "lgr.api": "lgr.solving.solve",
    "lgr.simulation": "lgr.solving.simulate",
    "lgr.solver": "lgr.solving.solver",
    "lgr.ipopt": "lgr.optimisers.ipopt",
    "lgr.ipopt.status": "lgr.results.status",
    "lgr.verification.report": "lgr.results.report",
}


def keep_old_modules() -> None:
    for old, new in MOVED.items():
        sys.modules[old] = importlib.import_module(new)
