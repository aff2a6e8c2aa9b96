"""Regenerate the tables and figures of Agamawi and Rao's comparison of derivative methods."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from contextlib import closing
from itertools import product
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

import lgr
import problems
from lgr.cli.loading import load_problem

from .paper import figures
from .paper.output import LEGEND, Output
from .paper.study import INTERVALS, METHODS, Run, collecting_only_what_is_new, measure, warm_up


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="your own problem: a file that defines build()")
    add(
        "--problems",
        nargs="+",
        default=[],
        choices=(*problems.PAPER, *problems.GALLERY),
        metavar="NAME",
        help=f"modules of `problems` (default, without a FILE: {' '.join(problems.PAPER)})",
    )
    add(
        "--methods",
        nargs="+",
        type=str.lower,
        choices=METHODS,
        default=METHODS,
        help="default: all",
    )
    add(
        "-K",
        "--intervals",
        nargs="+",
        type=_positive,
        default=INTERVALS,
        metavar="K",
        help="numbers of mesh intervals (default: 2 4 8 16 32)",
    )
    add("--repeats", type=_positive, default=5, help="runs of each case (default: 5)")
    add(
        "--output",
        type=Path,
        default=Path("results"),
        help="the folder to write (default: results)",
    )
    return parser


def _study(
    name: str, problem: lgr.Problem, options: argparse.Namespace, output: Output, console: Console
) -> None:
    methods = [m for m in METHODS if m in options.methods]
    cases = list(product(range(options.repeats), sorted(set(options.intervals))))
    finest = None
    with Progress(console=console, transient=True, auto_refresh=False) as progress:
        task = progress.add_task("", total=len(cases) * len(methods))
        progress.update(task, description=f"{name}: compiling", refresh=True)
        obstacles = {method: warm_up(problem, method) for method in methods}
        for repeat, intervals in cases:
            if not console.is_terminal and intervals == cases[0][1]:
                console.print(f"{name}: repeat {repeat + 1} of {options.repeats}")
            # Each repeat starts with another method, so that none always follows the same one.
            for method in methods[repeat % len(methods) :] + methods[: repeat % len(methods)]:
                progress.update(
                    task, description=f"{name}: K = {intervals:<3} {method:5}", refresh=True
                )
                run = Run(name, intervals, method, repeat, note=obstacles[method])
                if not run.note:
                    run, solution = measure(run, problem)
                    finest = solution if run.success or finest is None else finest
                output.add(run)
                progress.advance(task)
    output.show(name, console)
    figures.sparsity_figure(problem, problem.name or name).savefig(
        output.folder / f"sparsity_{name}.png", dpi=120
    )
    if finest is not None:
        finest.plot(show=False).savefig(output.folder / f"solution_{name}.png", dpi=120)


def main(arguments: Sequence[str] | None = None) -> int:
    options, console = _parser().parse_args(arguments), Console(highlight=False, markup=False)
    names = options.problems or ([] if options.files else problems.PAPER)
    try:
        chosen = {name: load_problem(f"problems.{name}") for name in names}
        for file in options.files:
            name = re.sub(r"(?i)\.py$", "", Path(file).name)
            chosen[name + f"_{len(chosen) + 1}" * (name in chosen)] = load_problem(file)
        output = Output(options.output)
        console.print(LEGEND)
        figures.error_figure().savefig(output.folder / "error.png", dpi=120)
        for name, problem in chosen.items():
            with closing(output), collecting_only_what_is_new():
                _study(name, problem, options, output, console)
        output.compare(list(dict.fromkeys(n for n in names if n in problems.PAPER)), console)
    except (lgr.ProblemError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"Interrupted. The runs so far are in {options.output}.", file=sys.stderr)
        return 130
    console.print(f"Tables and figures are in {options.output}.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
