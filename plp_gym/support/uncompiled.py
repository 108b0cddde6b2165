"""Running a kernel's first calls as plain Python, so that a first small use need not wait for the compiler.

Only kernels that give the same bits either way may be run like this, because seeded results must not depend on the
state of the cache. Such a kernel, and all that it calls, must take logarithms and exponentials from ``math``, since
NumPy's can differ in the last bit. It must not raise a variable to a power, because the compiler may multiply where
Python calls ``pow``. Nor may it compute with 32-bit floats, which the two widen by different rules.
``tests/support/test_uncompiled.py`` compares the two ways of running each one.
"""

from __future__ import annotations

import types
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from time import perf_counter
from typing import Any, cast

import numpy as np

from plp_gym.support.jit import F, is_uncached

# In one process, each kernel may run as plain Python for this many seconds in all. Then it is compiled.
ALLOWED_SECONDS = 0.5
_seconds_in_python: defaultdict[Callable[..., Any], float] = defaultdict(float)


def python_or_compiled(kernel: F, expected_seconds: float = 0.0) -> F:
    """Return the function to use for the next call of ``kernel``: a plain Python copy, or the kernel itself.

    The copy is returned only if neither this process nor the cache has compiled code for the kernel, and the copy has
    not used up its ``ALLOWED_SECONDS``. So ask again before each call.

    Args:
        kernel: The kernel to call.
        expected_seconds: A rough estimate of the call's time as plain Python. Give it if one call can take long.
    """
    if _seconds_in_python[kernel] + expected_seconds >= ALLOWED_SECONDS or not is_uncached(kernel):
        return kernel

    def run_in_python(*arguments: object) -> object:
        began = perf_counter()
        # Compiled code never warns of an overflow or an underflow. The random draws rely on integers wrapping around.
        with np.errstate(all="ignore"):
            result = _python_copy(kernel)(*arguments)
        _seconds_in_python[kernel] += perf_counter() - began
        return result

    return cast(F, run_in_python)


@cache
def _python_copy(kernel: Any) -> Callable[..., Any]:
    """Return a kernel's Python function, with the kernels that it calls replaced by their Python functions too."""
    function = kernel.py_func
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _python_copy(names[name])
    return types.FunctionType(function.__code__, names, function.__name__, function.__defaults__)
