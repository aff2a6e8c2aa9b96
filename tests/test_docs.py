"""Every Python block of the README and the manual runs, and so does every `lgr` command."""

import re
import shlex
from pathlib import Path

import pytest

import problems

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```(?:{language})\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python|sh")], ids=lambda p: p.name)
def test_code(page, python):
    strict = "error::UserWarning,ignore::DeprecationWarning"
    result = python("\n".join(blocks(page, "python")), PYTHONWARNINGS=strict)
    assert result.returncode == 0, result.stderr
    assert page.name != "README.md" or "objective  0.31248013" in result.stdout
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("lgr "):
            assert python(module=shlex.split(line)).returncode == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        if match := re.fullmatch(r"(?:\.\./)?problems(.*)", file):  # They may be installed.
            target = Path(problems.__path__[0] + match[1])
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_a_second_process_compiles_nothing(python):
    example = blocks(PAGES[0], "python")[0]
    assert python(example).returncode == 0
    assert python(example).stderr == ""
