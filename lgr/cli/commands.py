"""The `lgr` command."""

from __future__ import annotations

import argparse
import json
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hyperarray import METHODS

from ..errors import ConvergenceWarning, ProblemError
from ..mesh import Mesh
from ..results.files import FileError, load, stream_at
from ..results.solution import Solution
from ..results.status import Status
from ..results.text import HISTORY_HEADER, history_line, printable
from ..solving.solve import solve
from ..strategy.settings import SCHEMES
from .loading import load_problem

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
EXIT_CODES = (
    "Exit codes: 0 solved; 1 did not converge or failed --verify; 2 bad input; 130 interrupted."
)


def _mesh(text: str) -> Mesh:
    try:
        return Mesh.uniform(*map(int, text.lower().split("x", 1)))
    except ValueError as error:
        reason = error if isinstance(error, ProblemError) else "write 20 or 20x4"
        raise argparse.ArgumentTypeError(f"{text!r}: {reason}") from None


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r}: write NAME=VALUE, as in max_iter=100")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def _destination(text: str) -> Path:
    """Checked before the solve, whose result would otherwise be lost."""
    path = Path(text)
    if path.is_dir() or not (path.exists() or path.resolve().parent.is_dir()):
        problem = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise argparse.ArgumentTypeError(f"cannot write {text}: {problem}")
    return path


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".eps"):
        raise argparse.ArgumentTypeError(f"{text} must end in .png, .pdf, .svg, .jpg or .eps")
    return _destination(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lgr", description="Solve optimal control problems.", epilog=EXIT_CODES
    )
    commands = parser.add_subparsers(dest="command", required=True)
    solving = commands.add_parser(
        "solve",
        help="solve a problem",
        description="Solve a problem, for example: lgr solve problems.climb --plot climb.png",
        epilog=EXIT_CODES,
    )
    add = solving.add_argument
    add("problem", help="a Python file or module that defines build() or `problem`")
    add("--tolerance", type=float, default=1e-6, help="relative error allowed (default: 1e-6)")
    add("--mesh", type=_mesh, metavar="K[xN]", help="start on K equal intervals of N (5) points")
    add("--no-refine", action="store_true", help="solve on the first mesh only")
    add(
        "--method",
        "--derivatives",
        choices=METHODS,
        default="auto",
        help="of differentiation (default: auto)",
    )
    add("--collocation", choices=SCHEMES, default="auto", help="the kind of points (default: auto)")
    add("--starts", type=int, default=1, metavar="N", help="also solve from N - 1 varied guesses")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best so far")
    add("--guess", metavar="FILE", help="start from a saved solution")
    add(
        "--ipopt",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an IPOPT option",
    )
    add("--verify", action="store_true", help="check the result by integrating the dynamics")
    add("--quiet", action="store_true", help="show no progress")
    add("--save", type=_destination, metavar="FILE", help="write the solution as .npz")
    showing = commands.add_parser(
        "show", help="show a saved solution", description="Show a saved solution."
    )
    showing.add_argument("file", help="an .npz file from --save or solution.save")
    showing.add_argument("--history", action="store_true", help="list the mesh passes")
    commands.add_parser(
        "doctor",
        help="check this installation",
        description="Print the versions, the linear solver in use and why, and the cache's state.",
    )
    for command in (solving, showing):
        command.add_argument(
            "--csv", type=_destination, metavar="FILE", help="write the trajectory as CSV"
        )
        command.add_argument(
            "--plot", type=_picture, nargs="?", const=True, metavar="FILE",
            help="draw into an image file or, without one, a window",
        )  # fmt: skip
    return parser


def _print(text: object, options: argparse.Namespace) -> None:
    """Goes on if a reader such as `head` has left, so that the files are still written.

    If standard output takes one of those, it gets nothing else.
    """
    files = (getattr(options, name, None) for name in ("csv", "save"))
    stream = sys.stderr if any(file and stream_at(file) == 1 for file in files) else sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _export(solution: Solution, options: argparse.Namespace) -> None:
    if options.csv:
        with suppress(BrokenPipeError):
            solution.to_csv(options.csv)
    if options.plot is True:
        if not solution.plot().canvas.required_interactive_framework:
            print("There is no screen to draw on. Give a file: --plot picture.png", file=sys.stderr)
    elif options.plot:
        solution.plot(show=False).savefig(options.plot, dpi=150)


def _solve(options: argparse.Namespace) -> int:
    guess = load(options.guess) if options.guess else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The summary says it.
        solution = solve(
            load_problem(options.problem),
            mesh=options.mesh,
            refine=not options.no_refine,
            tolerance=options.tolerance,
            derivatives=options.method,
            guess=guess,
            collocation=options.collocation,
            starts=options.starts,
            time_limit=options.time_limit,
            ipopt=dict(options.ipopt),
            verbose=False if options.quiet else None,
        )
    if options.save:
        solution.save(options.save)
    _print(solution, options)
    good = solution.success
    if options.verify and good:
        _print(report := solution.verify(), options)
        good = report.ok
    _export(solution, options)
    return SOLVED if good else INTERRUPTED if solution.status == Status.INTERRUPTED else NOT_SOLVED


def _show(options: argparse.Namespace) -> int:
    solution = load(options.file)
    _print(solution, options)
    if options.history:
        lines = (history_line(i, record) for i, record in enumerate(solution.history, start=1))
        _print(printable("\n".join([HISTORY_HEADER, *lines])), options)
    _export(solution, options)
    return SOLVED


def _doctor(options: argparse.Namespace) -> int:
    from .doctor import examine

    report, sound = examine()
    _print(printable(report), options)
    return SOLVED if sound else NOT_SOLVED


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        return {"solve": _solve, "show": _show, "doctor": _doctor}[options.command](options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (ProblemError, FileError, OSError) as error:
        print(printable(f"lgr: error: {error}"), file=sys.stderr)
    except Exception:  # From the user's own code, whose traceback is the best message.
        traceback.print_exc()
    return BAD_INPUT
