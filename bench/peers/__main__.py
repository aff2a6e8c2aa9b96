"""Time hyperlgr beside CasADi and YAPSS, on the same problems, meshes, guesses and tolerance."""

from __future__ import annotations

import argparse
import json
import os
import select
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..environment import environment
from ..paper.output import markdown_table
from .statements import STATEMENTS

OURS = "hyperlgr"
# Each peer's requirement. YAPSS pins an older CasADi, so each has its own environment.
PEERS = {"casadi": "casadi", "casadi-compiled": "casadi", "yapss": "yapss==0.2.3"}
# Title, unit and factor.
QUANTITIES = {
    "total": ("Definition to solution", "s", 1),
    "derivatives": ("Jacobian plus Hessian at a new point", "ms", 1e3),
    "setup": ("Set-up", "s", 1),
    "ipopt": ("IPOPT's own time", "s", 1),
    "iterations": ("Iterations", "", 1),
    "memory": ("Peak memory of the process", "MB", 1),
}
SAME_OPTIMUM = 1e-5
ROOT = Path(__file__).parents[2]

# By tool and quantity, one value for each repeat.
Samples = dict[str, dict[str, list[float]]]


def _python(tool: str, folder: Path) -> str:
    if tool == OURS:
        return sys.executable
    home = folder.resolve() / tool.removesuffix("-compiled")
    python = str(home / "bin" / "python")
    if not (home / "ready").exists():
        print(f"Installing {PEERS[tool]} into {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", PEERS[tool], "scipy"], check=True)
        (home / "ready").touch()
    return python


class Worker:
    def __init__(self, python: str, *arguments: str) -> None:
        # Only `bench` is imported from ROOT, which comes last so as to shadow no package.
        code = (
            f"import sys; sys.path.append({str(ROOT)!r}); import bench.peers.worker as w; w.main()"
        )
        self.process = subprocess.Popen(
            [python, "-c", code, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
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


def _measure(name: str, intervals: int, options: argparse.Namespace) -> Samples:
    """Interleaved: every tool takes its turn within each repeat."""
    tools = [OURS, *options.peers]
    workers = {t: Worker(_python(t, options.environments), t, name, str(intervals)) for t in tools}
    samples: Samples = {tool: defaultdict(list) for tool in tools}
    solves = (
        options.repeats if intervals <= 100 else min(options.repeats, 3 if intervals <= 1000 else 1)
    )
    try:
        for command in ["derivatives"] * options.repeats + ["solve"] * solves:
            for tool, worker in workers.items():
                for quantity, value in worker.ask(command, options.limit).items():
                    samples[tool][quantity].append(value)
    finally:
        for worker in workers.values():
            worker.close()
    return samples


def _ratio(samples: Samples, tool: str, quantity: str) -> float:
    pairs = list(zip(samples[tool][quantity], samples[OURS][quantity], strict=False))
    return float(np.median([theirs / ours for theirs, ours in pairs])) if pairs else np.nan


def _entry(samples: Samples, tool: str, quantity: str) -> str:
    if not samples[tool][quantity]:
        return "no result"
    objective = np.median(samples[tool]["objective"] or [np.nan])
    ours = np.median(samples[OURS]["objective"] or [np.nan])
    mark = " †" if np.isnan(objective) else " ‡" * int(abs(objective / ours - 1) > SAME_OPTIMUM)
    number = float(np.median(samples[tool][quantity])) * QUANTITIES[quantity][2]
    if tool != OURS and np.isnan(number := _ratio(samples, tool, quantity)):
        return "no ratio"
    text = f"{number:.0f}" if number >= 100 else f"{number:.3g}"
    return text + "×" * (tool != OURS) + mark * (quantity != "derivatives")


def _report(results: dict[tuple[str, int], Samples], peers: list[str], limit: float) -> str:
    parts = [
        "Each peer is given as its figure over hyperlgr's, so above 1× hyperlgr does better. "
        f"† did not converge; ‡ an objective more than {SAME_OPTIMUM:g} from hyperlgr's; "
        f"no result: over {limit:g} s, or out of memory.",
        "; ".join(f"{key} {value}" for key, value in environment().items()) + ".",
    ]
    for quantity, (title, unit, _) in QUANTITIES.items():
        header = ["problem", "K", OURS + f", {unit}" * bool(unit), *peers]
        rows = [
            [name, str(k), *(_entry(samples, tool, quantity) for tool in (OURS, *peers))]
            for (name, k), samples in results.items()
        ]
        parts += [f"### {title}", markdown_table(header, rows)]
    for k in sorted({k for _, k in results}):
        cases = [samples for (_, own), samples in results.items() if own == k]
        best = [
            np.fmin.reduce([_ratio(samples, peer, "total") for peer in peers]) for samples in cases
        ]
        mean = np.exp(np.log(best).mean())
        if np.isfinite(mean):
            parts.append(f"K = {k}: the fastest peer takes {mean:.2f}× as long, in geometric mean.")
    return "\n\n".join(parts) + "\n"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.peers", description=__doc__)
    add = parser.add_argument
    add("--problems", nargs="+", choices=STATEMENTS, default=list(STATEMENTS))
    add("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    add("-K", "--intervals", nargs="+", type=int, default=[32, 320, 3200], metavar="K")
    add("--repeats", type=int, default=7, help="large meshes are solved fewer times")
    add("--limit", type=float, default=120, help="seconds allowed for one measurement")
    add("--environments", type=Path, default=Path(".venv-peers"), help="where peers are installed")
    add("--output", type=Path, default=Path("results"))
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)
    results, report = {}, ""
    for intervals in options.intervals:
        for name in options.problems:
            print(f"{name}, K = {intervals}", file=sys.stderr)
            results[name, intervals] = _measure(name, intervals, options)
            report = _report(results, options.peers, options.limit)
            (options.output / "peers.md").write_text(report, encoding="utf-8")
            raw = {f"{problem} {k}": samples for (problem, k), samples in results.items()}
            (options.output / "peers.json").write_text(json.dumps(raw))
    print(report)


if __name__ == "__main__":
    main()
