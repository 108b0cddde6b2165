"""Compiling the functions of a user's rule safely, and explaining what cannot be compiled.

numba copies the globals that a function reads into its compiled code, and checks no index. So this module gives each
function a key that changes whenever anything that it reads does, and compiles it with checked indices, together with
every function that it calls.
"""

from __future__ import annotations

import inspect
import linecache
import numbers
import os
import re
import textwrap
import traceback
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from plp_gym.support.checks import PlpError, warn
from plp_gym.support.jit import checked

# numba has its own versions of these packages' functions.
_KNOWN_TO_NUMBA = ("numpy", "math", "cmath", "random", "numba", "operator", "heapq", "builtins")
# These attributes reach an array's memory without a check of the index.
_UNCHECKED = {"flat", "ctypes", "as_strided", "carray", "farray", "take_along_axis", "put_along_axis"}
# For some of numba's errors, a pattern that finds it and the likely cause.
_CAUSES = {
    r"setitem\(readonly|modify readonly|is read-only": (
        "It writes to an array that it may only read. Only the memory can be changed, and not in price"
    ),
    r"No definition for lowering .* = ": (
        "A field of the memory cannot be replaced. Change an array in place, and keep a changing number in "
        "one of length 1"
    ),
    r"Cannot determine Numba type of <class 'abc.ABCMeta'>": (
        "Compiled code cannot use a class. Make a helper a function of the module, and put a parameter in the"
        " memory"
    ),
    r"Unknown attribute '\w+' of type Game": (
        "game has only the fields capacities, used, displaced, free_disposal, time, horizon and progress"
    ),
    r"getitem\(none": "The memory is None, because the rule has no method start that returns one",
    r"getitem\(.*, float64\)": "An index must be a whole number",
    r"reflected (list|set)|of <class 'dict'>": (
        "Compiled code cannot read a global list, set or dict. Make it an array or a tuple"
    ),
    r"Cannot cast ufunc": (
        "It puts fractions in an array of whole numbers. Create that array with dtype=float"
    ),
}


def names_in(code: types.CodeType) -> set[str]:
    """Return the names of the globals and attributes that some code uses, also in the functions nested in it."""
    nested = (names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*nested)


def _users_function(value: object) -> Any:
    """Return the Python function behind ``value``, which numba may have wrapped, or None if it is not a user's."""
    function = getattr(value, "py_func", value)
    is_users = (
        inspect.isfunction(function) and (function.__module__ or "").partition(".")[0] not in _KNOWN_TO_NUMBA
    )
    return function if is_users else None


def _is_users_module(value: object) -> bool:
    return inspect.ismodule(value) and value.__name__.partition(".")[0] not in _KNOWN_TO_NUMBA


def _read_by(function: Any) -> dict[str, Any]:
    """Return the globals and the enclosed variables that a function reads, by name."""
    names = sorted(names_in(function.__code__) & function.__globals__.keys())
    enclosed = zip(function.__code__.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()))
    return {name: function.__globals__[name] for name in names} | dict(enclosed)


def _members(module: types.ModuleType, names: set[str]) -> dict[str, Any]:
    """Return those of a module's members that code which uses these ``names`` may read."""
    return {name: vars(module)[name] for name in sorted(names & vars(module).keys())}


def reached_from(value: object, names: set[str], seen: set[int]) -> Iterator[Any]:
    """Yield a value, and everything that it reads if it is a user's function or module.

    ``names`` are those of the code that reads the value. ``seen`` collects the ids of what has been looked into.
    """
    yield value
    function = _users_function(value)
    if function is not None and id(function) not in seen:
        seen.add(id(function))
        for read in (*_read_by(function).values(), *(function.__defaults__ or ())):
            yield from reached_from(read, names_in(function.__code__), seen)
    elif isinstance(value, types.ModuleType) and _is_users_module(value):
        for member in _members(value, names).values():
            yield from reached_from(member, names - {_last_name(member)}, seen)


def _last_name(value: object) -> str | None:
    """Return the last part of a module's name. Leaving that out of a search ends any circle of modules."""
    return value.__name__.rpartition(".")[2] if inspect.ismodule(value) else None


def _key_of(value: object) -> Hashable:
    """Return a key that differs between any two values that would compile differently."""
    if (function := _users_function(value)) is not None:
        return function.__code__, function.__code__.co_filename
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), *map(_key_of, value)
    is_plain = isinstance(value, numbers.Number | str) or not isinstance(value, Hashable)
    return repr(value) if is_plain else value


def key_of(function: Callable[..., Any] | None) -> Hashable:
    """Return a key of a function's code, and of the present values of all that it reads."""
    return tuple(map(_key_of, reached_from(function, set(), set())))


def all_names(function: Callable[..., Any] | None) -> set[str]:
    """Return the names that a function uses, together with those of the user's functions that it calls."""
    functions = filter(None, map(_users_function, reached_from(function, set(), set())))
    return set().union(*(names_in(each.__code__) for each in functions))


def compile_function(function: Any, copies: dict[Any, Any] | None = None) -> Any:
    """Return a copy of a user's function that is compiled on first use, as are the user's functions that it calls.

    ``copies`` holds the copies that have been made so far, which lets functions call one another.
    """
    copies = {} if copies is None else copies
    if function in copies:
        return copies[function]
    code = function.__code__
    names = names_in(code)
    if unchecked := names & _UNCHECKED:
        raise PlpError(
            f"{function.__qualname__} uses .{min(unchecked)}, whose indices numba cannot check. Index the array itself"
        )
    if "random" in names:
        warn(
            f"{function.__qualname__} seems to draw random numbers, which no seed controls in compiled code. For "
            "results that repeat, draw them in start, from self.rng, and keep them in the memory"
        )
    scope = {"__name__": function.__module__, "__builtins__": function.__builtins__}
    cells = tuple(types.CellType() for _ in code.co_freevars)
    copy = types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)
    copy.__qualname__ = function.__qualname__
    copies[function] = checked(copy)
    scope.update({name: _for_numba(value, names, copies) for name, value in _read_by(function).items()})
    for name, cell in zip(code.co_freevars, cells):
        cell.cell_contents = scope[name]
    return copies[function]


def _for_numba(value: Any, names: set[str], copies: dict[Any, Any]) -> Any:
    """Return what compiled code should read in place of ``value``, which code that uses these ``names`` reads."""
    if (function := _users_function(value)) is not None:
        return compile_function(function, copies)
    if isinstance(
        value, np.ndarray
    ):  # numba would refer to a large array in place, and so see later changes to it.
        return value.copy()
    if _is_users_module(value):
        module = types.ModuleType(value.__name__)
        for name, member in _members(value, names).items():
            setattr(module, name, _for_numba(member, names - {_last_name(member)}, copies))
        return module
    return value


def compile_now(compiled: Any, label: str, arguments: tuple[Any, ...], returns_number: bool) -> None:
    """Compile the result of ``compile_function`` for arguments like these, or raise a short ``PlpError``.

    ``label`` names the function in the message.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return
    signature = tuple(map(numba.typeof, arguments))
    try:
        compiled.compile(signature)
    except Exception as error:  # numba raises several kinds, which have no common base.
        raise PlpError(_explanation(label, compiled.py_func, arguments, error)) from None
    result = compiled.overloads[signature].signature.return_type
    if returns_number and not isinstance(
        result, numba.types.Float | numba.types.Integer | numba.types.Boolean
    ):
        found = (
            "can end without a return"
            if "none" in str(result).lower() or "Optional" in str(result)
            else f"returns {result}"
        )
        raise PlpError(f"{label} must return one number, but it {found}")
    if not returns_number and isinstance(result, numba.types.Array | numba.types.BaseTuple):
        raise PlpError(f"{label} must change the memory in place, because what it returns is not used")


def _explanation(label: str, function: Any, arguments: tuple[Any, ...], error: Exception) -> str:
    """Return the user's own line that numba's long ``error`` is about, with the first line of its cause."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    found = re.findall(r'File "(.+?)", line (\d+)|at (.+?) \((\d+)\)$', text, re.M)
    places = [(file or other_file, int(line or other_line)) for file, line, other_file, other_line in found]
    places = [place for place in places if not os.path.abspath(place[0]).startswith(numba.__path__[0])]
    if not places:  # Some of numba's errors name no place. Plain Python may fail at the same one.
        places = [(function.__code__.co_filename, function.__code__.co_firstlineno)]
        try:
            function(*arguments)
        except Exception as python_error:
            frame = traceback.extract_tb(python_error.__traceback__)[-1]
            places = [(frame.filename, frame.lineno or 0)]
            text += f"\n{python_error}"
    cause = next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, text)), None)
    if cause is None:
        lines = (line.strip() for line in text.splitlines() if "Failed in nopython mode" not in line)
        first_line = next(filter(None, lines), type(error).__name__).rstrip(".:")
        cause = f"numba says: {textwrap.shorten(first_line, 250)}"
    filename, line = places[0]
    return (
        f"{label} cannot be compiled, at {filename}, line {line}:\n    {linecache.getline(filename, line).strip()}\n"
        f"{cause}. With compiled=False, the rule runs as plain Python"
    )


def read_only(memory: Any) -> Any:
    """Return a view of an array, or of the arrays in a named tuple, that refuses to be written."""
    if isinstance(memory, tuple):
        return type(memory)(*map(read_only, memory))
    if isinstance(memory, np.ndarray):
        memory = memory.view()
        memory.flags.writeable = False
    return memory


def _read_only_type(kind: Any) -> Any:
    if hasattr(kind, "fields") and hasattr(kind, "instance_class"):  # It is a named tuple.
        return numba.types.BaseTuple.from_types([*map(_read_only_type, kind)], kind.instance_class)
    return kind.copy(readonly=True) if isinstance(kind, numba.types.Array) else kind


@intrinsic
def compiled_read_only(typing_context: Any, memory: Any) -> Any:
    """Do in a kernel what ``read_only`` does in Python. Only the type changes, so this takes no time."""
    return _read_only_type(memory)(memory), lambda context, builder, signature, arguments: arguments[0]
