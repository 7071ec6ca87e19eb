"""A copy of the caching code, around a tiny engine whose kernel calls one in another file."""

import os
import shutil
import subprocess
import sys

import pytest

from slotcall.engines import kernel_cache

INNER = "from slotcall.engines.compiled import kernel\n@kernel\ndef inner(): return {}\n"
OUTER = """
from slotcall.engines.compiled import kernel
from slotcall.engines.toy.inner import inner
@kernel
def outer(): return inner()
print(outer(), "loaded" if outer.stats.cache_hits else "compiled")
"""


@pytest.fixture
def toy(tmp_path):
    (folder := tmp_path / "slotcall" / "engines" / "toy").mkdir(parents=True)
    (tmp_path / "slotcall" / "__init__.py").touch()
    for name in ("compiled.py", "kernel_cache.py"):
        shutil.copy(kernel_cache.ENGINES / name, folder.parent)
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    return folder


def start(toy, **variables):
    command = [sys.executable, "-B", "-c", "import slotcall.engines.toy.outer"]
    own = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return subprocess.check_output(command, cwd=toy.parents[2], env=own | variables, text=True)


@pytest.mark.slow
def test_kernels_are_kept_until_any_file_of_their_engine_changes(toy, tmp_path):
    volume = {"NUMBA_CACHE_DIR": str(tmp_path / "volume")}
    assert [start(toy, **volume), start(toy, **volume)] == ["1 compiled\n", "1 loaded\n"]
    [before] = (tmp_path / "volume" / "slotcall" / "toy").iterdir()
    os.utime(before, (0, 0))
    (toy / "inner.py").write_text(INNER.format(2))
    assert start(toy, **volume) == "2 compiled\n"
    assert not before.exists()


def test_an_engine_runs_with_nowhere_to_keep_its_kernels(toy):
    (blocked := toy / "__pycache__").touch()
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert start(toy, **places) == "1 compiled\n"
