"""Kernels on disk, in processes that use a small package of their own."""

import sys
import textwrap

import pytest

FILES = {
    "parts.py": """
        from hyperarray.jit import helper
        @helper
        def double(x):
            return 2.0 * x
    """,
    "sizes.py": "SHIFT = 0.0",
    "top.py": """
        from hyperarray.jit import kernel
        from parts import double
        from sizes import SHIFT
        @kernel
        def f(x):
            return double(x) + SHIFT
    """,
}
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)); "


@pytest.fixture
def run(python, tmp_path):
    """Gives f(1), and whether it was compiled."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(textwrap.dedent(text))

    def call(first="", **environment):
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        result = python(first + "import top; print(top.f(1.0))", **environment)
        assert result.returncode == 0, result.stderr
        return float(result.stdout), "compiling" in result.stderr

    return call


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot limit the size of files")
def test_no_old_code_after_an_upgrade_even_on_a_full_disk(run, tmp_path):
    assert run() == (2, True)
    (tmp_path / "sizes.py").write_text("SHIFT = 0.5")
    assert run() == (2.5, True)
    (tmp_path / "parts.py").write_text((tmp_path / "parts.py").read_text().replace("2.0", "3.0"))
    assert [run(FULL_DISK), run(), run()] == [(3.5, True), (3.5, True), (3.5, False)]
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


def test_a_damaged_file_and_a_disabled_jit(run, tmp_path):
    assert run(NUMBA_DISABLE_JIT="1") == (2, True)
    (file,) = tmp_path.glob("cache/*/*")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert run() == (2, True)


def test_an_upgrade_under_a_running_process_leaves_no_old_code(run):
    upgrade = "p = pathlib.Path('parts.py'); p.write_text(p.read_text().replace('2.0', '3.0')); "
    assert [run("import pathlib, top; " + upgrade), run()] == [(2, True), (3, True)]
