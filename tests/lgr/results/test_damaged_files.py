"""Files that are damaged in their structure and their sizes, under caps on memory and time."""

import sys

import pytest

CODE = """
import io, json, resource, zipfile
import numpy as np, psutil, lgr
from problems import fishing, methanol

random, outcomes = np.random.default_rng(0), []
OTHERS = [None, True, -1, 10**30, 1e308, "text", [], ["list", []], ["dict", {}], ["array", "array0"]]


def places(tree):
    for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(item, (list, dict)):
            yield from places(item)


def stored(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def pick(items):
    return items[random.integers(len(items))]


def damage(entries):
    tree, kind = json.loads(str(np.load(io.BytesIO(entries["contents.npy"])))), random.integers(7)
    (owner, key), name = pick([*places(tree)]), pick([n for n in entries if "array" in n])
    array = np.load(io.BytesIO(entries[name]))
    if kind == 0:
        owner[key] = pick(OTHERS)
    elif kind == 1:
        del owner[key]
    elif kind == 2:
        owner[key] = ["list", [["array", "zeros"]] * 1000]
        entries["zeros.npy"] = stored(np.zeros(400_000))
    elif kind == 3:
        shape = pick([(10**9,), (10**6, 10**6), (0, 10**12), (-1,)])
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
        entries[name] = buffer.getvalue() + array.tobytes()
    elif kind == 4:
        entries[name] = stored(pick([array[..., 1:], array[None], array * 10**6, array.astype(str)]))
    elif kind == 5:
        del entries[name]
    deep = "[" * 100_000 if kind == 6 else json.dumps(tree)
    entries["contents.npy"] = stored(deep)


originals = []
for problem in (fishing.build(), methanol.build()):
    lgr.solve(problem).save("good.npz")
    with zipfile.ZipFile("good.npz") as archive:
        originals.append({name: archive.read(name) for name in archive.namelist()})
room = psutil.Process().memory_info().vms + (1 << 29)
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (150, 150))
for trial in range(300):
    damage(entries := dict(originals[trial % 2]))
    with zipfile.ZipFile("bad.npz", "w") as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    try:
        solution = lgr.load("bad.npz")
    except lgr.FileError as error:
        assert not isinstance(error.__cause__, MemoryError), trial
        outcomes.append(False)
    else:
        str(solution), solution.to_csv("whole.csv")
        [phase.at([phase.t0, phase.tf]) for phase in solution.phases.values()]
        outcomes.append(True)
assert 0 < sum(outcomes) < 100
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_each_loads_whole_or_is_refused(python):
    result = python(CODE)
    assert result.returncode == 0, result.stderr
