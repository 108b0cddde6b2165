"""Compilation with numba, cached on disk outside the installed package.

A *kernel* is a compiled function. Choose its decorator by how it is used:

- ``kernel``: it allocates nothing, and Python or other kernels call it.
- ``inner``: it allocates nothing, and it needs to be fast only when other kernels call it.
- ``allocating``: it creates arrays or lists.
- ``assembling``: it returns a tuple that contains a record, and only other kernels call it.

numba notices a change only in the file that defines a kernel, and not in the kernels or constants that it uses. So
each module's cache lives in a folder named after a hash of its source, its constants and the kernels it imports.
"""

from __future__ import annotations

import hashlib
import os
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
Record: TypeAlias = Any  # One row of a ``record_type``. Kernels read and write its fields as attributes.


def record_type(**fields: type) -> np.dtype:
    """Return the dtype of a record with these fields, which kernels can read and write as attributes."""
    assert not fields.keys() & set(dir(np.record)), (
        "outside compiled code, NumPy's attribute would hide the field"
    )
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def new_record(kind: np.dtype, **values: float) -> Record:
    """Return a writable record of the dtype ``kind``. Its fields are 0, except for those given in ``values``."""
    row = np.zeros(1, kind)
    for name, value in values.items():
        row[name] = value
    return row[0]


def with_writable_records(part: T) -> T:
    """Return ``part``, which may be nested named tuples, with each record copied into an array of its own.

    Call this after unpickling, because writes to an unpickled record are lost.
    """
    if isinstance(part, np.void):
        return np.array([part], part.dtype)[0]
    if isinstance(part, tuple) and hasattr(part, "_fields"):
        return type(part)(*map(with_writable_records, part))
    return part


@cache
def _source(filename: str) -> bytes:
    return Path(filename).read_bytes()


def _compiled_in(value: object) -> bytes:
    """Return bytes that identify what compiled code would freeze in from a global, or none if it takes nothing."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple):
        return b"(%b)" % b",".join(map(_compiled_in, value))
    if isinstance(value, int | float | str | np.generic | np.dtype):
        return repr(value).encode()
    if isinstance(value, type):
        return repr(getattr(value, "_fields", "")).encode()
    return getattr(getattr(value, "py_func", None), "stamp", "").encode()


def _stamp(function: Any) -> str:
    """Return a hash of everything that a function's compiled code depends on, and store it as ``function.stamp``."""
    digest = hashlib.sha256(_source(__file__) + _source(function.__code__.co_filename))
    for name, value in sorted(function.__globals__.items()):
        # A kernel of the same module is already covered by the module's source.
        same_module = getattr(getattr(value, "py_func", None), "__globals__", None) is function.__globals__
        if not name.startswith("__") and not same_module and (part := _compiled_in(value)):
            digest.update(name.encode() + part)
    function.stamp = digest.hexdigest()[:16]
    return function.stamp


def _compile(function: F, **flags: bool) -> F:
    """Wrap ``function`` for compilation with these numba ``flags``, cached in a folder named after its stamp."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    settings: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, **flags}
    compiled: Any = numba.njit(**settings)(function)
    config: Any = numba.config
    users_cache_dir = config.CACHE_DIR
    config.CACHE_DIR = os.path.join(users_cache_dir or home, "plp-gym", _stamp(function))
    try:
        compiled.enable_caching()
    except (RuntimeError, AttributeError):
        pass  # No folder is writable, or NUMBA_DISABLE_JIT is set: run without a cache.
    finally:
        config.CACHE_DIR = users_cache_dir
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing.

    It is compiled without numba's memory runtime, so passing it a tuple of arrays costs no reference counting.
    """
    return _compile(function, _nrt=False, forceinline=True)


class _Inner(CPUDispatcher):
    """A dispatcher that runs the plain Python function when it is called from Python."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def inner(function: F) -> F:
    """Compile a ``kernel`` for other kernels to call. When it is called from Python, it runs as plain Python.

    This leaves out the wrapper that unpacks Python objects, which takes longer to compile than most kernels do.
    """
    compiled = _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)
    if is_jitted(compiled):
        compiled.__class__ = _Inner  # type: ignore[assignment]
    return compiled


@inner
def index(number: int) -> int:
    """Return ``number``, which must be in ``range(2**31)``, in a form that the compiler knows is not negative.

    Indexing an array with the result then needs no check for a negative index, which would count from the end.
    """
    return number & 0x7FFFFFFF


def assembling(function: F) -> F:
    """Compile a function that returns a tuple containing a record. Only kernels may call it.

    numba can return such a tuple only by inlining the function into its caller.
    """
    _stamp(function)
    return cast(F, numba.njit(inline="always")(function))


def allocating(function: F) -> F:
    """Compile a function that creates arrays. It must not be given an array that a ``kernel`` returned.

    Such functions may run for long, so they release the GIL. Other threads can then go on serving live requests.
    """
    return _compile(function, _nrt=True, nogil=True)


def bound(function: F, *example: object) -> F:
    """Return a kernel's compiled code for arguments of exactly the types and layouts of ``example``.

    numba takes several times as long to work out the type of a ``State`` as to play a step. So callers that step
    one arrival at a time look up the code once, with this function. The result does not check its arguments' types.
    """
    if not is_jitted(function):
        return function
    dispatcher: Any = function
    return cast(F, dispatcher.compile(tuple(map(numba.typeof, example))))


def specialise(template: F, compiler: Callable[[F], F], **kernels: Callable[..., Any]) -> F:
    """Compile ``template`` with the decorator ``compiler``, using ``kernels`` for its globals of the same names.

    This is needed because numba cannot cache a function that takes kernels as arguments or closes over them.
    """
    copy = types.FunctionType(template.__code__, {**template.__globals__, **kernels}, template.__name__)
    kernel_names = sorted(f"{k.__module__}.{k.__qualname__}" for k in kernels.values())
    copy.__qualname__ = f"{template.__name__}_{hashlib.sha256(str(kernel_names).encode()).hexdigest()[:8]}"
    return compiler(cast(F, copy))
