"""The LLVM instructions for the type and the operations of `simd`. Importing this module registers them with numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from volbench.numerics.kernels import simd
from volbench.numerics.kernels.simd import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _VECTOR)


def _join(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _LANE(lane))
    return vector


def _arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (arg if arg.type == _VECTOR else _join(builder, [arg] * WIDTH) for arg in args)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for operands in ((_LanesType, _LanesType), (_LanesType, types.float64), (types.float64, _LanesType)):
        lower_builtin(function, *operands)(_lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _compiles(operation: Callable[..., Any], signature: Callable[..., Any]) -> Any:
    """Register the decorated function as the code of `operation`. `signature` maps its arguments' types to numba's."""
    type_callable(operation)(lambda context: signature)
    return lower_builtin(operation, types.VarArg(types.Any))


@_compiles(simd.splat, lambda value: _lanes(types.float64))
def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _join(builder, [args[0]] * WIDTH)


@_compiles(simd.sqrt, lambda value: _lanes(_lanes))
def _sqrt(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), args)


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@_compiles(simd.load, lambda work, row: _lanes(work, types.intp))
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_slot(context, builder, signature, args), align=8)


@_compiles(simd.store, lambda work, row, value: types.void(work, types.intp, _lanes))
def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(args[2], _slot(context, builder, signature, args), align=8)


def _cells(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Where `WIDTH` days of one column lie."""
    table = context.make_array(signature.args[0])(context, builder, args[0])
    rows, columns = cgutils.unpack_tuple(builder, table.shape)
    last = builder.sub(rows, rows.type(1))
    days = [builder.add(args[1], rows.type(lane)) for lane in range(WIDTH)]
    days = [builder.select(builder.icmp_signed("<", day, last), day, last) for day in days]
    return [builder.gep(table.data, [builder.add(builder.mul(day, columns), args[2])]) for day in days]


@_compiles(simd.gather, lambda table, day, column: _lanes(table, types.intp, types.intp))
def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _join(builder, [builder.load(cell) for cell in _cells(context, builder, signature, args)])


@_compiles(simd.scatter, lambda table, day, column, value: types.void(table, types.intp, types.intp, _lanes))
def _scatter(context: Any, builder: Any, signature: Any, args: Any) -> None:
    for lane, cell in enumerate(_cells(context, builder, signature, args)):
        builder.store(builder.extract_element(args[3], _LANE(lane)), cell)
