"""Compilation with numba, cached on disk outside the installed package.

A *kernel* is any function that numba compiles. A *record* is one row of a NumPy structured array, which kernels use as
a mutable object with named fields. Six decorators make kernels. Choose by how the function is used:

- ``@kernel``: it allocates nothing, and Python or other kernels call it.
- ``@inner``: it allocates nothing, and is compiled only for other kernels. Called from Python, it runs as Python.
- ``@threaded``: it allocates nothing, and runs for so long that other threads should run beside it.
- ``@allocating``: it creates arrays or lists.
- ``@assembling``: it assembles and returns a tuple that contains a record, and only other kernels call it.
- ``@checked``: a user wrote it, so its indices are checked.

numba notices a change only in the file that defines a kernel, and not in the kernels or constants that it uses. So
each module's cache lives in a folder named after a hash of its source, its constants and the kernels it imports.

This is the only module that uses numba's private interfaces. ``_check_numba`` lists what it assumes of them, and
``tests/support/test_jit.py`` tests that. If an assumption fails, kernels are compiled by plain ``numba.njit``, which
gives the same results but is slower and has no cache.
"""

from __future__ import annotations

import ctypes
import gc
import hashlib
import inspect
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from plp_gym.support import checked_files
from plp_gym.support.checks import warn
from plp_gym.support.types import Keywords
from plp_gym.support.waiting import Notice

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
Record: TypeAlias = Any  # One row of a ``record_type``. Kernels read and write its fields as attributes.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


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


def _fingerprint_of_global(value: object) -> bytes:
    """Return bytes that change with a global's value, if numba copies that value into compiled code, or no bytes."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple):
        return b"(%b)" % b",".join(map(_fingerprint_of_global, value))
    if isinstance(value, int | float | str | np.generic | np.dtype):
        return repr(value).encode()
    if isinstance(value, type):
        return repr(getattr(value, "_fields", "")).encode()
    return getattr(getattr(value, "py_func", None), "dependency_hash", "").encode()


def _dependency_hash(function: Any) -> str:
    """Return a hash of everything that a function's compiled code depends on.

    The hash is also stored on the function, because it is part of the hashes of the kernels that import this one.
    """
    digest = hashlib.sha256(_source(__file__) + _source(function.__code__.co_filename))
    for name, value in sorted(function.__globals__.items()):
        # A kernel of the same module is already covered by the module's source.
        same_module = getattr(getattr(value, "py_func", None), "__globals__", None) is function.__globals__
        if not name.startswith("__") and not same_module and (part := _fingerprint_of_global(value)):
            digest.update(name.encode() + part)
    function.dependency_hash = digest.hexdigest()[:16]
    return function.dependency_hash


class _Internals:
    """The private parts of numba that this module uses."""

    def __init__(self) -> None:
        self.Dispatcher = resolve_name("numba.core.registry:CPUDispatcher")
        self.CompileResult = resolve_name("numba.core.compiler:CompileResult")
        self.options = resolve_name("numba.core.cpu:CPUTargetOptions")
        self.compiler_lock = resolve_name("numba.core.compiler_lock:global_compiler_lock")
        self.dumps = resolve_name("numba.core.serialize:dumps")
        self.unliteral = resolve_name("numba.core.types:unliteral")
        self.c_helpers = resolve_name("numba._helperlib:c_helpers")


def _with_cached_views(argument: Any) -> Any:
    """Return ``argument``, which may be nested tuples, with each record replaced by an object that shares its memory.

    Compiled code finds a record's memory through its ``data`` attribute. NumPy creates a new memory view at each
    access of it, which takes longer than passing a dozen arrays. The replacement stores one view, and reuses it.
    """
    if isinstance(argument, np.void):
        return types.SimpleNamespace(data=argument.data)
    return tuple(map(_with_cached_views, argument)) if isinstance(argument, tuple) else argument


def _accepts_cached_views(internals: _Internals) -> bool:
    """Tell whether the C function with which numba unpacks a record accepts the result of ``_with_cached_views``."""
    c_function = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address_of = c_function(internals.c_helpers["extract_record_data"])
    records = np.zeros(1, record_type(field=np.float64))
    room_for_a_buffer = ctypes.create_string_buffer(256)
    return address_of(_with_cached_views(records[0]), room_for_a_buffer) == records.ctypes.data


def _check_numba() -> _Internals | None:
    """Return numba's private parts, or warn and return None if they are not what this module was written for."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return None
    try:
        internals = _Internals()
        example: Any = numba.njit(lambda: None)
        flags = "_nrt", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"
        assumptions = {
            "the compiler has these flags": all(hasattr(internals.options, flag) for flag in flags),
            "njit makes a CPUDispatcher": type(example) is internals.Dispatcher,
            "a dispatcher compiles one signature at a time": _parameters(example.compile) == ["sig"],
            "it loads from its _cache": _parameters(example._cache.load_overload)
            == ["sig", "target_context"],
            "it saves to its _cache": len(_parameters(example._cache.save_overload)) == 2,
            "compiled code can be stored": callable(internals.CompileResult._reduce),
            "compiled code can be restored": callable(internals.CompileResult._rebuild),
            "it finds a record's memory by its data attribute": _accepts_cached_views(internals),
        }
        failure = next((name for name, holds in assumptions.items() if not holds), None)
    except (ImportError, AttributeError, KeyError, TypeError) as error:
        failure = str(error)
    if failure is None:
        return internals
    warn(
        f"numba {numba.__version__} differs from the versions that plp-gym knows (failed check: {failure}). "
        "Results are the same, but every run compiles again, and is slower. Upgrade plp-gym, or downgrade numba"
    )
    return None


def _parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


_INTERNALS: Any = _check_numba()
COMPILING = Notice(
    "Compiling for this machine. It can take a minute, and later runs reuse the result.", cumulative=True
)


@cache
def _warn_of_no_cache() -> None:
    warn(
        f"compiled code cannot be stored in {checked_files.cache_folder()}, so the next run will compile it again. Set "
        "NUMBA_CACHE_DIR to a folder that can be written"
    )


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Collect reference cycles rarely. At Python's usual rate, that takes about an eighth of a compilation's time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _Cache:
    """The stored machine code of one kernel. It replaces numba's cache, and has the methods that numba calls.

    numba's cache numbers its files, and lists them in an index that two processes can write at once. Here a file's
    name is a hash of the signature and the machine that it is for, so no index is needed.
    """

    def __init__(self, function: Any) -> None:
        self.cache_path = checked_files.cache_folder() / _dependency_hash(function)
        self._name = f"{function.__name__}-{function.__code__.co_firstlineno}"
        self._identity = function.__module__, function.__qualname__
        # Each compilation in progress has a stack of context managers, such as a file lock, to leave when it ends.
        # A recursive kernel has several compilations at once.
        self.compilations: list[ExitStack] = []

    def _prefix(self) -> str:
        """Return what the names of all this kernel's files begin with."""
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        return f"{self._name}-{hashlib.sha256(repr((self._identity, versions)).encode()).hexdigest()[:8]}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK))  # type: ignore[attr-defined]
        return self.cache_path / f"{self._prefix()}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def is_empty(self) -> bool:
        """Tell whether no signature of the kernel has been stored."""
        return not any(self.cache_path.glob(f"{self._prefix()}-*.nbc"))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the stored code for a signature, or None if the dispatcher must compile it.

        If another process is compiling it, wait for that one.
        """
        target_context.refresh()
        path = self._path(signature, target_context.codegen())
        if (compiled := self._load(path, signature, target_context)) is not None or not self.compilations:
            return compiled
        self.compilations[-1].enter_context(COMPILING.if_slow())
        self.compilations[-1].enter_context(checked_files.lock_for_writing(path))
        self.compilations[-1].enter_context(_rare_garbage_collection())
        return self._load(path, signature, target_context)

    def _load(self, path: Path, signature: Any, target_context: Any) -> Any:
        if (content := checked_files.read(path)) is None:
            return None
        try:
            stored_signature, parts = pickle.loads(content)
            # The file's name comes from the signature's text, which two different signatures might share.
            is_same = stored_signature == signature
            return _INTERNALS.CompileResult._rebuild(target_context, *parts) if is_same else None
        except Exception:  # Whatever is wrong with the file, compiling again is right.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code for a signature, unless it holds addresses that are valid only in this process."""
        try:
            if compiled.library.has_dynamic_globals:
                return
            content = _INTERNALS.dumps((signature, compiled._reduce()))
            is_stored = checked_files.write(self._path(signature, compiled.codegen), content)
        except Exception:  # The code still runs in this process.
            is_stored = False
        if not is_stored:
            _warn_of_no_cache()


class _Kernel(_INTERNALS.Dispatcher if _INTERNALS else object):  # type: ignore[misc]
    """A dispatcher that lets its cache hold a file lock, and announce the wait, until a compilation ends."""

    def compile(self, sig: Any) -> Any:
        """Load or compile the code for a signature, and return its entry point."""
        # For a call, ``sig`` is the tuple of its arguments' types. Each constant has a type of its own there, so numba
        # would compile ``f(0)`` and ``f(1)`` separately. Any other form of ``sig`` is an explicit signature.
        if isinstance(sig, tuple):
            sig = tuple(map(_INTERNALS.unliteral, sig))
        compilations = getattr(self._cache, "compilations", [])  # An unpickled dispatcher has no cache.
        with _INTERNALS.compiler_lock, ExitStack() as held:
            compilations.append(held)
            held.callback(compilations.pop)
            return super().compile(sig)


class _Inner(_Kernel):
    """A dispatcher that runs the plain Python function when it is called from Python."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def _compile(function: F, dispatcher: type = _Kernel, options: Keywords | None = None, **flags: bool) -> F:
    """Wrap ``function`` for compilation with numba's public ``options`` and private ``flags``, and give it a cache."""
    settings: Keywords = {"error_model": "numpy", "nogil": False, **(options or {})}
    if _INTERNALS is None:
        return cast(F, numba.njit(**settings)(function))
    settings |= {"no_cfunc_wrapper": True, **flags}
    compiled: Any = numba.njit(**settings)(function)
    compiled.__class__ = dispatcher
    if not getattr(function, "has_users_code", False):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def is_uncached(function: Any) -> bool:
    """Tell whether a kernel's first call will compile it, because neither this process nor the cache has it."""
    if not isinstance(function, _Kernel) or function.signatures:
        return False
    return not isinstance(function._cache, _Cache) or function._cache.is_empty()


def kernel(function: F) -> F:
    """Compile a function that allocates nothing.

    It is compiled without numba's memory runtime, so passing it a tuple of arrays costs no reference counting.
    """
    return _compile(function, _nrt=False, forceinline=True)


def inner(function: F) -> F:
    """Compile a ``kernel`` for other kernels to call. When it is called from Python, it runs as plain Python.

    This leaves out the wrapper that unpacks Python objects, which takes longer to compile than most kernels do.
    """
    return _compile(function, _Inner, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def threaded(function: F) -> F:
    """Compile a ``kernel`` that releases the GIL, so that several threads can run it at once."""
    return _compile(function, options={"nogil": True}, _nrt=False)


@inner
def non_negative(number: int) -> int:
    """Return ``number``, which must be in ``range(2**31)``, in a form that the compiler knows is not negative.

    Indexing an array with the result then needs no check for a negative index, which would count from the end.
    """
    return number & 0x7FFFFFFF


def assembling(function: F) -> F:
    """Compile a function that returns a tuple containing a record. Only kernels may call it.

    numba can return such a tuple only by inlining the function into its caller.
    """
    _dependency_hash(function)
    return cast(F, numba.njit(inline="always")(function))


def allocating(function: F) -> F:
    """Compile a function that creates arrays.

    Never give it an array that a ``@kernel`` returned. That array has no reference count, which this function needs.

    Such functions may run for long, so they release the GIL. Other threads can then go on serving live requests.
    """
    return _compile(function, options={"nogil": True}, _nrt=True)


def checked(function: F) -> F:
    """Compile a user's function. It may create arrays, and an index out of range raises an ``IndexError``.

    Neither it nor the kernels that call it are cached on disk, because the package cannot tell when they are stale.
    """
    from plp_gym.support.shape_checks import (
        ShapeCheckingCompiler,  # Only users' rules need this much of numba.
    )

    function.has_users_code = True  # type: ignore[attr-defined]
    options = {"boundscheck": True, "pipeline_class": ShapeCheckingCompiler}
    return _compile(function, _Inner, options, _nrt=True, no_cpython_wrapper=True)


def compiled_code_for(function: F, *example: object) -> F:
    """Return a kernel's compiled code for arguments of exactly the types and layouts of ``example``.

    At each ordinary call numba works out the arguments' types, and for the engine's tuples of arrays that takes several
    times as long as a step. So callers that step one arrival at a time look up the code once, with this function. The
    result does not check its arguments' types.
    """
    if not isinstance(function, _Kernel):
        return function
    dispatcher: Any = function
    return cast(F, dispatcher.compile(tuple(map(numba.typeof, example))))


def with_first_arguments(code: Callable[..., T], *arguments: object) -> Callable[..., T]:
    """Return ``code``, from ``compiled_code_for``, with its first arguments fixed in a form that is quick to pass.

    The result sees changes to the contents of the arguments' arrays and records.
    """
    return partial(code, *(_with_cached_views(arguments) if inspect.isbuiltin(code) else arguments))


def specialise(template: F, compiler: Callable[[F], F] | None, **kernels: Callable[..., Any]) -> F:
    """Compile ``template`` with the decorator ``compiler``, using ``kernels`` for its globals of the same names.

    This is needed because numba cannot cache a function that takes kernels as arguments or closes over them.
    Without a ``compiler``, the result is a plain Python function.
    """
    copy = types.FunctionType(template.__code__, {**template.__globals__, **kernels}, template.__name__)
    kernel_names = sorted(f"{k.__module__}.{k.__qualname__}" for k in kernels.values())
    copy.__qualname__ = f"{template.__name__}_{hashlib.sha256(str(kernel_names).encode()).hexdigest()[:8]}"
    copy.has_users_code = any(  # type: ignore[attr-defined]
        getattr(getattr(k, "py_func", k), "has_users_code", False) for k in kernels.values()
    )
    return cast(F, copy) if compiler is None else compiler(cast(F, copy))
