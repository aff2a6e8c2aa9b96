"""The pages that MkDocs gets from the code: the first page, the API and the gallery."""

from __future__ import annotations

import ast
import functools
import importlib
import inspect
import io
import pkgutil
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import hyperarray
import lgr
import problems

NAMES = sorted(module.name for module in pkgutil.iter_modules(problems.__path__))
# Of the classes that a user gets but does not make, those that no package exports.
RETURNED = ("lgr.results.report.Report",)
# Of these classes the members are for the solver, and only the class itself is shown.
PLAIN = {*"State Control Parameter Algebraic Constraint Integral Data Link Phase Problem".split()}
PLAIN |= {"HyperArray", "HyperDual", "Bicomplex"}
MEMBERS = {"Mesh": ["uniform"], "PhaseSolution": ["time", "collocation", "at"]}
MEMBERS["NLP"] = ["jacobian_matrix", "hessian_matrix"]
# Starts a page that takes the place of its table of contents too.
WIDE = "---\nhide: [toc]\n---\n\n"


@functools.cache
def _solved(name: str) -> lgr.Solution:
    solution = lgr.solve(importlib.import_module(f"problems.{name}").build(), verbose=False)
    if not solution.success:
        raise RuntimeError(f"problems.{name} is not solved: {solution.message}")
    return solution


def _picture(name: str) -> bytes:
    content = io.BytesIO()
    _solved(name).plot(costates=False, show=False).savefig(content, format="png", dpi=110)
    return content.getvalue()


def _example(name: str) -> str:
    module, solution = importlib.import_module(f"problems.{name}"), _solved(name)
    source = inspect.getsource(module)
    code = "".join(source.splitlines(keepends=True)[ast.parse(source).body[0].end_lineno :])
    return f"""{WIDE}# {solution.name}

{inspect.getdoc(module)}

![The states and controls of the solution]({name}.png)

```console
$ lgr solve problems.{name}
{solution}
```

The known optimum is {module.OPTIMUM:.10g}.

## Code

```python title="problems/{name}.py"
{code.strip()}
```
"""


def _gallery() -> str:
    style = '{ style="height: 11rem; width: 100%; object-fit: contain" }'
    cards = "\n".join(
        f"- **[{_solved(name).name}]({name}.md)**\n\n    [![]({name}.png){style}]({name}.md)\n"
        for name in NAMES
    )
    return (
        WIDE
        + "# Gallery\n\nEach module of `problems` has a function `build()` and a known `OPTIMUM`. "
        "All are solved here with no option.\n\n"
        f'<div class="grid cards" markdown>\n\n{cards}\n</div>\n'
    )


def _api(package: Any, others: tuple[str, ...] = ()) -> str:
    """Functions first, which are what one calls."""
    names = sorted(package.__all__, key=lambda name: (not name.islower(), name))
    entries = [f"# {package.__name__}\n\n{package.__doc__}\n"]
    for path in [*(f"{package.__name__}.{name}" for name in names), *others]:
        name = path.rpartition(".")[2]
        members = "false" if name in PLAIN else MEMBERS.get(name, "null")
        options = f"{{members: {members}, merge_init_into_class: true}}"
        entries.append(f"::: {path}\n    options: {options}\n")
    return "\n".join(entries)


def on_config(config: Any) -> None:
    (section,) = (entry for entry in config.nav if "Gallery" in entry)
    section["Gallery"] = [f"gallery/{name}.md" for name in ("index", *NAMES)]


def on_files(files: Files, config: Any) -> Files:
    readme = (Path(config.config_file_path).parent / "README.md").read_text(encoding="utf-8")
    pages: dict[str, str | bytes] = {
        "index.md": readme.replace("](docs/", "]("),
        "api/lgr.md": _api(lgr, RETURNED),
        "api/hyperarray.md": _api(hyperarray),
        "gallery/index.md": _gallery(),
    }
    for name in NAMES:
        pages |= {f"gallery/{name}.md": _example(name), f"gallery/{name}.png": _picture(name)}
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository, the gallery is the folder of problems."""
    return re.sub(
        r"\]\((?:\.\./)?problems(?:/(\w+)\.py)?\)",
        lambda link: f"](gallery/{link[1] or 'index'}.md)",
        markdown,
    )
