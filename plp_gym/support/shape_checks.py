"""A compiler that adds the checks of shapes which NumPy makes, and numba leaves out.

In numba, ``a += b`` and ``np.add(a, b, out)`` read outside an array that is too short, and a Boolean mask may have any
length. This compiler puts a call of a check before each such statement. It is numba's documented way to customise the
compiler, and only users' functions go through it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import ConstantInferenceError
from numba.core.untyped_passes import IRProcessing
from numba.extending import overload


def _check_operand(target: Any, operand: Any) -> None:
    """Stand for the check that ``operand`` can be broadcast to ``target``. The next function implements it."""


@overload(_check_operand, strict=False)
def _compiled_check_operand(target: Any, operand: Any) -> Any:
    if not (
        isinstance(target, types.Array) and isinstance(operand, types.Array) and target.ndim and operand.ndim
    ):
        return lambda target, operand: None

    def check(target: Any, operand: Any) -> None:
        for axis in range(1, operand.ndim + 1):
            if axis > target.ndim or operand.shape[-axis] not in (1, target.shape[-axis]):
                raise IndexError("operands could not be broadcast together")

    return check


def _check_mask(array: Any, index: Any) -> None:
    """Stand for the check that a Boolean ``index`` is as long as ``array``. The next function implements it."""


@overload(_check_mask, strict=False)
def _compiled_check_mask(array: Any, index: Any) -> Any:
    if not (
        isinstance(array, types.Array) and isinstance(index, types.Array) and index.dtype == types.boolean
    ):
        return lambda array, index: None

    def check(array: Any, index: Any) -> None:
        if len(index) != len(array):
            raise IndexError("a Boolean index does not match the array")

    return check


def _checks_for(statement: Any, function: Any) -> Iterator[tuple[Callable[[Any, Any], None], Any, Any]]:
    """Yield each check that a statement of a function needs, with the two variables to give it."""
    expression: Any = getattr(statement, "value", None)
    operation = expression.op if isinstance(expression, ir.Expr) else None
    if isinstance(statement, ir.SetItem):
        yield _check_mask, statement.target, statement.index
    elif operation == "getitem":
        yield _check_mask, expression.value, expression.index
    elif operation == "inplace_binop":
        yield _check_operand, expression.lhs, expression.rhs
    elif operation == "call":
        called = None
        with suppress(ConstantInferenceError):
            called = function.infer_constant(expression.func)
        if isinstance(called, np.ufunc):
            for out in expression.args[called.nin :]:
                yield from ((_check_operand, out, operand) for operand in expression.args[: called.nin])


@register_pass(mutates_CFG=False, analysis_only=False)
class _AddChecks(FunctionPass):
    _name = "plp_gym_add_shape_checks"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Insert the checks into the function that is being compiled."""
        for block in state.func_ir.blocks.values():
            body = []
            for statement in block.body:
                place = statement.loc
                for check, first, second in _checks_for(statement, state.func_ir):
                    name = block.scope.redefine("$check", place)
                    call = ir.Expr.call(name, (first, second), (), place)
                    body.append(ir.Assign(ir.Global(check.__name__, check, place), name, place))
                    body.append(ir.Assign(call, block.scope.redefine("$checked", place), place))
                body.append(statement)
            block.body = body
        return True


class ShapeCheckingCompiler(CompilerBase):
    """numba's usual compiler, with the checks added."""

    def define_pipelines(self) -> list[Any]:
        """Return the one sequence of passes."""
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AddChecks, IRProcessing)
        passes.add_pass_after(IRProcessing, _AddChecks)  # This lists the definitions of the new variables.
        passes.finalize()
        return [passes]
