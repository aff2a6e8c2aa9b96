"""Each tool in a warm process of its own, and each peer in an environment of its own."""

from __future__ import annotations

import json
import os
import select
import subprocess
import sys
from pathlib import Path

OURS = "hyperlgr"
# What each environment holds. YAPSS pins an older CasADi.
REQUIREMENTS = {
    "casadi": "casadi",
    "yapss": "yapss==0.2.3",
    "dompc": "do-mpc",
    "asset": "asset_asrl==0.5.1",
}
ROOT = Path(__file__).parents[2]


def python_of(tool: str, folder: Path) -> str:
    """The interpreter for a tool, whose name may go on after a hyphen with how it is used."""
    if tool == OURS:
        return sys.executable
    home = folder.resolve() / tool.partition("-")[0]
    python, requirement = str(home / "bin" / "python"), REQUIREMENTS[home.name]
    if not (home / "ready").exists():
        print(f"Installing {requirement} into {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", requirement, "scipy"], check=True)
        (home / "ready").touch()
    return python


class Worker:
    def __init__(self, python: str, *arguments: str) -> None:
        # Only `bench` is imported from ROOT, which comes last so as to shadow no package.
        code = (
            f"import sys; sys.path.append({str(ROOT)!r}); import bench.peers.worker as w; w.main()"
        )
        threads = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
        paths = str(Path(python).parents[1] / "lib"), os.environ.get("LD_LIBRARY_PATH")  # For MKL.
        self.process = subprocess.Popen(
            [python, "-c", code, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, **threads, "LD_LIBRARY_PATH": os.pathsep.join(filter(None, paths))},
        )

    def ask(self, command: str, limit: float) -> dict[str, float]:
        """The answer, or nothing if the worker has died or takes too long."""
        process = self.process
        if process.poll() is None and process.stdout is not None:
            print(command, file=process.stdin, flush=True)
            if select.select([process.stdout], [], [], limit)[0] and (
                line := process.stdout.readline()
            ):
                return dict(json.loads(line))
        self.close()
        return {}

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
