"""A number type for kernels that holds eight floats, on which the processor works with single instructions (SIMD).

Numba vectorises a loop only after checks that cost more than eight multiplications do. `as_lanes` views the last axis
of an array as one such number, which takes the four arithmetic operations, max, min, sqrt, log and pow like a float.
On a processor with shorter registers, LLVM splits each instruction into several.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step

WIDTH = 8
# For annotations: eight floats, or an array of such numbers.
Lanes = Any

# Numba supplies an intrinsic's first argument itself, which mypy would take for missing in each call.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Lanes]] = intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    """The type as Numba knows it."""


_LANES = _LanesType("sktime_bdlm.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widened(builder: Any, number: Any) -> Any:
    """A float repeated in every lane, or the lanes themselves."""
    if number.type == _VECTOR:
        return number
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Callable[..., Any], emit: Callable[..., Any], n_arguments: int = 2, result: Any = _LANES) -> None:
    """Teach Numba a function of lanes, or of lanes and a float. ``emit`` takes LLVM's builder and the arguments."""
    choices = [kinds for kinds in product((_LANES, types.float64), repeat=n_arguments) if _LANES in kinds]
    one, two = (lambda x: result if (x,) in choices else None), (lambda x, y: result if (x, y) in choices else None)
    type_callable(function)(lambda _: one if n_arguments == 1 else two)
    for kinds in choices:
        lower_builtin(function, *kinds)(
            lambda context, builder, signature, numbers: emit(builder, *(_widened(builder, x) for x in numbers))
        )


def _call(name: str, builder: Any, *numbers: Any) -> Any:
    """Call one of LLVM's mathematical functions."""
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(numbers))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64"), numbers)


def _is_first_infinite(builder: Any, x: Any) -> Any:
    return builder.fcmp_ordered("==", builder.extract_element(x, ir.IntType(32)(0)), ir.DoubleType()(math.inf))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operation, partial(getattr(ir.IRBuilder, _instruction), flags=("contract",)))
_define(max, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), y, x))
_define(min, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), y, x))
_define(math.sqrt, partial(_call, "sqrt"), 1)
_define(math.log, partial(_call, "log"), 1)
_define(math.pow, partial(_call, "pow"))
# A branch cannot differ between lanes, so the first lane decides.
_define(math.isinf, _is_first_infinite, 1, types.boolean)


@_intrinsic
def in_all_lanes(_: Any, number: Any) -> Any:
    """A float repeated in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, numbers: _widened(builder, numbers[0])


@_intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    """A view of a (..., WIDTH) array of floats without its last axis, which must be contiguous."""
    viewed = types.Array(_LANES, array.ndim - 1, array.layout, aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arrays: Any) -> Any:
        floats, view = (
            context.make_array(array)(context, builder, *arrays),
            context.make_array(viewed)(context, builder),
        )
        shape, strides = (cgutils.unpack_tuple(builder, sizes)[:-1] for sizes in (floats.shape, floats.strides))
        data = builder.bitcast(floats.data, view.data.type)
        populate_array(view, data, shape, strides, 8 * WIDTH, floats.meminfo)
        return impl_ret_borrowed(context, builder, viewed, view._getvalue())

    return viewed(array), emit


@step
def sum_of_logs(numbers: Lanes) -> Lanes:
    """The sum of the logarithms of numbers between 1e-38 and 1e38. Logarithms are slow, so eight numbers share one."""
    total, so_far = in_all_lanes(0.0), in_all_lanes(1.0)
    for i in range(len(numbers)):
        so_far *= numbers[i]
        if i % 8 == 7 or i == len(numbers) - 1:
            total, so_far = total + math.log(so_far), in_all_lanes(1.0)
    return total


@allocating_kernel
def aligned_zeros(count: int) -> Array:
    """(count, WIDTH) zeros, of which each row fills one cache line. A row across two lines takes twice as long."""
    buffer = np.zeros((count + 1) * WIDTH)
    first = -np.int64(buffer.ctypes.data // 8) % WIDTH
    return buffer[first : first + count * WIDTH].reshape(count, WIDTH)


@allocating_kernel
def interleaved(table: Array, first: int) -> Array:
    """(columns, WIDTH) a table's rows from ``first`` on, as lanes. Lanes beyond the last row repeat that row."""
    lanes = aligned_zeros(table.shape[1])
    for i in range(table.shape[1]):
        for lane in range(WIDTH):
            lanes[i, lane] = table[min(first + lane, len(table) - 1), i]
    return lanes


@kernel
def store(lanes: Array, table: Array, first: int) -> None:
    """Undo `interleaved`."""
    for lane in range(min(WIDTH, len(table) - first)):
        for i in range(table.shape[1]):
            table[first + lane, i] = lanes[i, lane]
