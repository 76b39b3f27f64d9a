"""What numba makes of the type and the operations in `simd`."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from volbench.numerics.kernels.simd import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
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

    for operands in ((_Lanes, _Lanes), (_Lanes, types.float64), (types.float64, _Lanes)):
        lower_builtin(function, *operands)(_lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, args: _join(builder, [args[0]] * WIDTH)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """The square root, NaN in a lane that is negative."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), args)

    return _lanes(_lanes), lower


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@intrinsic
def load(typing: Any, work: Any, row: Any) -> Any:
    """The `row`-th run of `WIDTH` numbers in a contiguous array."""
    return _lanes(work, types.intp), lambda *call: call[1].load(_slot(*call), align=8)


@intrinsic
def store(typing: Any, work: Any, row: Any, value: Any) -> Any:
    """Set the `row`-th run of `WIDTH` numbers in a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _slot(context, builder, signature, args), align=8)

    return types.void(work, types.intp, _lanes), lower


def _cells(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Where `WIDTH` days of one column lie. Days past the end of the table repeat its last row."""
    table = context.make_array(signature.args[0])(context, builder, args[0])
    rows, columns = cgutils.unpack_tuple(builder, table.shape)
    last = builder.sub(rows, rows.type(1))
    days = [builder.add(args[1], rows.type(lane)) for lane in range(WIDTH)]
    days = [builder.select(builder.icmp_signed("<", day, last), day, last) for day in days]
    return [builder.gep(table.data, [builder.add(builder.mul(day, columns), args[2])]) for day in days]


@intrinsic
def gather(typing: Any, table: Any, day: Any, column: Any) -> Any:
    """One column of a contiguous table, from `day` on."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _join(builder, [builder.load(cell) for cell in _cells(context, builder, signature, args)])

    return _lanes(table, types.intp, types.intp), lower


@intrinsic
def scatter(typing: Any, table: Any, day: Any, column: Any, value: Any) -> Any:
    """Set one column of a contiguous table, from `day` on."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, cell in enumerate(_cells(context, builder, signature, args)):
            builder.store(builder.extract_element(args[3], _LANE(lane)), cell)

    return types.void(table, types.intp, types.intp, _lanes), lower
