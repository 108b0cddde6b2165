"""Running a kernel's first calls as plain Python, so that a first small use need not wait for the compiler.

Only kernels that give the same bits either way may be run like this, because seeded results must not depend on the
state of the cache. Such a kernel, and all that it calls, must take logarithms and exponentials from ``math``, since
NumPy's can differ in the last bit. It must also avoid ``**`` on floats, and arithmetic on 32-bit floats.
``tests/support/test_uncompiled.py`` compares the two ways of running each one.
"""

from __future__ import annotations

import types
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np

from plp_gym.support.jit import F, is_uncached

# Each kernel runs as plain Python for about this many seconds in a process, and is then compiled.
ALLOWED_SECONDS = 0.5
_seconds_spent: defaultdict[Callable[..., Any], float] = defaultdict(float)


def uncompiled_at_first(kernel: F, seconds: float) -> F:
    """Return the function to use for one call of ``kernel``: a plain Python copy, or the kernel itself.

    The copy is returned only if the kernel has never been compiled, and its calls so far have been few and small.

    Args:
        kernel: The kernel to call.
        seconds: A rough estimate of how long this call would take as plain Python.
    """
    _seconds_spent[kernel] += seconds
    if _seconds_spent[kernel] > ALLOWED_SECONDS or not is_uncached(kernel):
        return kernel
    # Compiled code lets integers wrap around without a warning, and the random draws rely on that.
    return cast(F, np.errstate(all="ignore")(_python_copy(kernel)))


@cache
def _python_copy(kernel: Any) -> Callable[..., Any]:
    """Return a kernel's Python function, with the kernels that it calls replaced by their Python functions too."""
    function = kernel.py_func
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _python_copy(names[name])
    return types.FunctionType(function.__code__, names, function.__name__, function.__defaults__)
