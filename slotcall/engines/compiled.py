"""Numba, as every engine uses it. Import this only from modules that load on first use."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.extending import register_jitable

from slotcall.engines import kernel_cache

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function, **options: object) -> Function:
    """Compile on first use and cache on disk. A kernel releases the GIL, as jobs are threads."""
    with kernel_cache.of(function.__module__.split(".")[2]) as can_keep:
        compiled = numba.njit(cache=can_keep, nogil=True)(function)
    # With NUMBA_DISABLE_JIT set, a kernel is a plain function and has no options.
    getattr(compiled, "targetoptions", {}).update(options)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and calls none that does.

    Numba counts references to every array argument with atomic operations, which took a quarter of
    a simulated run. Its own routines avoid that with this option.
    """
    return kernel(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A lean kernel that may add in any order, without which no sum of floats is vectorised."""
    return kernel(function, _nrt=False, fastmath={"reassoc", "nsz"})


def inlined(function: Function) -> Function:
    """Make a function part of each kernel that calls it, so that it can give a lean one views."""
    return register_jitable(inline="always")(function)
