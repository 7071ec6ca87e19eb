"""Kernels that are called millions of times, and so must not count references."""

from typing import Any, cast

from numba.extending import register_jitable

from slotcall.engines.compiled import Function, kernel


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and calls none that does.

    Numba counts references to every array argument with atomic operations, which took a quarter of
    a simulated run. Its own routines avoid that with this option.
    """
    compiled = kernel(function)
    # With NUMBA_DISABLE_JIT set, a kernel is a plain function and has no options.
    cast(dict[str, Any], getattr(compiled, "targetoptions", {}))["_nrt"] = False
    return compiled


def inlined(function: Function) -> Function:
    """Make a function part of each kernel that calls it, so that it can give a lean one views."""
    return register_jitable(inline="always")(function)
