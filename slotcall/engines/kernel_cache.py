"""Where compiled kernels are kept.

Numba notices a change only in a kernel's own file, and not in the kernels and constants that it
uses. So an engine's folder is named for all of its source, and for what compiles it.
"""

import hashlib
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile

import numba
import numpy as np
from llvmlite import binding  # type: ignore[import-untyped]
from platformdirs import user_cache_path

ENGINES = Path(__file__).parent
UNUSED_SECONDS = 7 * 24 * 3600

_CHOOSING = threading.Lock()


@contextmanager
def of(engine: str) -> Iterator[bool]:
    """Whether kernels that are made in this block can be kept. Numba's folder is a global."""
    folder, config = _folder_for(engine), vars(numba.config)
    with _CHOOSING:
        usual, config["CACHE_DIR"] = config["CACHE_DIR"], str(folder or "")
        try:
            yield folder is not None
        finally:
            config["CACHE_DIR"] = usual


@cache
def _folder_for(engine: str) -> Path | None:
    given = os.environ.get("NUMBA_CACHE_DIR")
    places = [Path(given, "slotcall", engine)] if given else []
    places += [ENGINES / engine / "__pycache__" / "kernels", user_cache_path("slotcall") / engine]
    name = _fingerprint(engine)
    for place in places:
        with suppress(OSError):
            (place / name).mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=place / name).close()  # Only writing shows that we can.
            os.utime(place / name)
            _drop_unused(place)
            return place / name
    return None


def _fingerprint(engine: str) -> str:
    # Numba tells CPUs apart too, but two that fill one folder at once can take the same file name.
    tools = (
        numba.__version__,
        binding.llvm_version_info,
        np.__version__,
        binding.get_host_cpu_name(),
    )
    whole = hashlib.sha256(repr(tools).encode())
    for path in [ENGINES / "compiled.py", *sorted((ENGINES / engine).rglob("*.py"))]:
        whole.update(path.read_bytes())
    return whole.hexdigest()[:16]


def _drop_unused(place: Path) -> None:
    """Not at once, since another version or another machine may share the place."""
    for folder in place.iterdir():
        with suppress(OSError):
            if folder.stat().st_mtime < time.time() - UNUSED_SECONDS:
                shutil.rmtree(folder)
