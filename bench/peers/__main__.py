"""Time hyperlgr beside its peers, from small problems and re-solves to large ones."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from . import large, races
from .growth.families import FAMILIES
from .growth.report import growth
from .statements import STATEMENTS


def _reports(suite: str, options: argparse.Namespace) -> Iterable[str]:
    """Each is more complete than the one before."""
    if suite == "large":
        return large.compare(options)
    return [growth(options) if suite == "growth" else races.race(suite, options)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser, suites = (
        argparse.ArgumentParser(prog="python -m bench.peers", description=__doc__),
        [*races.RACES, "large", "growth"],
    )
    add = parser.add_argument
    add("--suites", nargs="+", choices=suites, default=suites)
    add("--problems", nargs="+", choices=STATEMENTS, default=list(STATEMENTS), help="of large")
    add("--peers", nargs="+", choices=large.PEERS, default=list(large.PEERS), help="of large")
    add("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES), help="of growth")
    add("-K", "--intervals", nargs="+", type=int, default=[32, 320, 3200], metavar="K")
    add("--repeats", type=int, default=7, help="large meshes are solved fewer times")
    add("--limit", type=float, default=120, help="seconds allowed for one measurement")
    add("--environments", type=Path, default=Path(".venv-peers"), help="where peers are installed")
    add("--output", type=Path, default=Path("results"))
    options, done, latest = parser.parse_args(arguments), "", ""
    options.output.mkdir(parents=True, exist_ok=True)
    for suite in options.suites:
        for latest in _reports(suite, options):
            (options.output / "peers.md").write_text(done + latest, encoding="utf-8")
        done += latest + "\n"
    print(done)


if __name__ == "__main__":
    main()
