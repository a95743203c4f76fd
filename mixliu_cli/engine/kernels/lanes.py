"""Teach numba a SIMD value, so that kernels vectorise by construction rather than by luck.

`Lanes` is an LLVM vector of eight numbers with the usual operators. LLVM splits it to suit the
CPU at hand, so the same source runs on AVX-512, AVX2, SSE2 and NEON. No operator mixes lanes.

`LaneArray` is a C-ordered array whose last axis is the lanes. It indexes as NumPy does, except
that what would be a row of eight numbers is a `Lanes`, and that indices cannot be negative. An
array with a single axis may have any length, and then serves as a list of plain numbers.

This file is plumbing only, and holds no statistics.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from mixliu_cli.engine.kernels.state import WIDTH

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

# Kernels allocate nothing, so they need no reference counts, and they divide as NumPy does.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel: Callable[..., Any] = njit(no_cpython_wrapper=True, **OPTIONS)
inlined: Callable[..., Any] = njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)
# For steps that only call others: numba would optimise their callees once more for each level.
spliced: Callable[..., Any] = njit(inline="always", **OPTIONS)


class LanesType(types.Type):
    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"Lanes({scalar})")


class LaneArrayType(types.Type):
    def __init__(self, scalar: Any, ndim: int) -> None:
        self.scalar, self.ndim = scalar, ndim
        super().__init__(f"LaneArray({scalar}, {ndim})")


REALS, BITS, MASK = (LanesType(t) for t in (types.float64, types.uint64, types.boolean))


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.scalar).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


@register_model(LaneArrayType)
class _LaneArrayModel(models.StructModel):
    def __init__(self, manager: Any, array: LaneArrayType) -> None:
        shape = types.UniTuple(types.intp, array.ndim)
        super().__init__(manager, array, [("data", types.CPointer(array.scalar)), ("shape", shape)])


def _splat(context: Any, builder: Any, value: Any, given: Any, wanted: LanesType) -> Any:
    """Emit code that turns `value` into a vector of eight numbers, by repeating a scalar.

    A value that is such a vector already is returned as it is.
    """
    if isinstance(given, LanesType):
        return value
    scalar = context.cast(builder, value, given, wanted.scalar)
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))


# Operators


def _define(symbol: Any, emitters: dict[LanesType, Any], result: LanesType | None = None) -> None:
    """Teach numba a binary operator on vectors of eight numbers, or on a vector and a scalar.

    `emitters` maps each vector type to the function that emits the LLVM instruction. `result` is
    the type of the result, where that is not the operands' type.
    """

    def common_type(*operands: Any) -> LanesType | None:
        kinds = {t for t in operands if isinstance(t, LanesType)}
        return kinds.pop() if len(kinds) == 1 and kinds <= emitters.keys() else None

    @type_callable(symbol)
    def typing(context: Any) -> Any:
        return lambda left, right: (kind := common_type(left, right)) and (result or kind)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = common_type(*signature.args)
        assert kind is not None
        pairs = zip(values, signature.args, strict=True)
        return emitters[kind](builder, *(_splat(context, builder, *pair, kind) for pair in pairs))

    lower_builtin(symbol, LanesType, LanesType)(lower)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(symbol, LanesType, scalar)(lower)
        lower_builtin(symbol, scalar, LanesType)(lower)


def _real(instruction: str) -> Any:
    # "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


_Builder = ir.IRBuilder
for _name, _emitters in {
    "add": {REALS: _real("fadd"), BITS: _Builder.add},
    "sub": {REALS: _real("fsub"), BITS: _Builder.sub},
    "mul": {REALS: _real("fmul"), BITS: _Builder.mul},
    "truediv": {REALS: _real("fdiv")},
    "and": {MASK: _Builder.and_, BITS: _Builder.and_},
    "or": {MASK: _Builder.or_, BITS: _Builder.or_},
    "xor": {BITS: _Builder.xor},
    "lshift": {BITS: _Builder.shl},
    "rshift": {BITS: _Builder.lshr},
}.items():
    _define(getattr(operator, f"__{_name}__"), _emitters)
    _define(getattr(operator, f"__i{_name}__"), _emitters)

for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _emitters = {
        REALS: lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b),
        BITS: lambda builder, a, b, sign=_sign: builder.icmp_unsigned(sign, a, b),
    }
    _define(getattr(operator, _name), _emitters, MASK)


def _unary(function: Any, takes: Any, gives: Any, emit: Any) -> None:
    type_callable(function)(lambda context: lambda x: gives if x == takes else None)
    lower_builtin(function, takes)(lambda context, builder, sig, args: emit(builder, *args))


def _llvm(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(x.type, [x.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [x])

    return emit


_unary(operator.neg, REALS, REALS, _Builder.fneg)
_unary(operator.invert, MASK, MASK, _Builder.not_)
_unary(abs, REALS, REALS, _llvm("fabs"))


# Functions


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    """Return the square root of each of the eight numbers in x."""
    return REALS(REALS), lambda context, builder, sig, args: _llvm("sqrt")(builder, *args)


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """Return a vector of eight numbers, called lanes, that all equal the real `value`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(context, builder, args[0], value, REALS)

    return REALS(value), lower


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose, for each of eight numbers, `chosen` where the mask is true and else `otherwise`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(
            args[0],
            _splat(context, builder, args[1], chosen, REALS),
            _splat(context, builder, args[2], otherwise, REALS),
        )

    return REALS(MASK, chosen, otherwise), lower


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(typing: Any, x: Any) -> Any:
    """Reinterpret real numbers as 64-bit words."""
    return BITS(REALS), _reinterpret


@intrinsic
def from_bits(typing: Any, x: Any) -> Any:
    """Reinterpret 64-bit words as real numbers."""
    return REALS(BITS), _reinterpret


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Tell whether any of the mask's eight booleans is true."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        packed = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(MASK), lower


@intrinsic
def in_lane(typing: Any, lanes: Any, lane: Any) -> Any:
    """Return the number at position `lane`, from 0 to 7, of a vector of eight."""
    signature = lanes.scalar(lanes, types.intp)
    return signature, lambda context, builder, sig, args: builder.extract_element(*args)


# Arrays


def mark_memory(builder: Any, access: Any, kind: str) -> Any:
    """Label a load or store with a `kind` of memory, for the compiler LLVM, and return it.

    LLVM may then assume that accesses of different kinds never overlap, and need not load a value
    again after every store.
    """
    node, offset = builder.module.add_metadata, ir.IntType(64)(0)
    tag = node([kind, node(["mixliu"]), offset])
    access.set_metadata("tbaa", node([tag, tag, offset]))
    return access


def _keep_loops_rolled(builder: Any) -> None:
    """Tell the compiler, LLVM, not to unroll loops in the kernel that it is now building.

    To unroll a loop is to write its body out several times. That makes these kernels no faster,
    and makes them slower to compile.
    """
    builder.function.attributes.add("optsize")


def _viewed_type(given: Any) -> Any:
    if isinstance(given, types.Array):
        return LaneArrayType(given.dtype, given.ndim)
    if given == types.none:
        return given
    return types.BaseTuple.from_types([_viewed_type(t) for t in given], given.instance_class)


def _array(context: Any, builder: Any, kind: LaneArrayType, data: Any, shape: Any) -> Any:
    array = cgutils.create_struct_proxy(kind)(context, builder)
    array.data, array.shape = data, cgutils.pack_array(builder, shape)
    return array._getvalue()


def _view(context: Any, builder: Any, given: Any, value: Any) -> Any:
    if isinstance(given, types.Array):
        array = context.make_array(given)(context, builder, value)
        shape = cgutils.unpack_tuple(builder, array.shape)
        return _array(context, builder, _viewed_type(given), array.data, shape)
    if given == types.none:
        return value
    members = zip(given, cgutils.unpack_tuple(builder, value), strict=True)
    views = [_view(context, builder, *member) for member in members]
    return context.make_tuple(builder, _viewed_type(given), views)


@intrinsic
def view_as_lanes(typing: Any, arrays: Any) -> Any:
    """Return a named tuple of NumPy arrays with each array viewed as a `LaneArray`.

    Indexing such a view gives all eight numbers of the last axis at once. Nothing is copied.
    """
    signature = _viewed_type(arrays)(arrays)
    return signature, lambda context, builder, sig, args: _view(context, builder, arrays, args[0])


def _item_type(array: Any, index: Any) -> Any:
    if not isinstance(array, LaneArrayType):
        return None
    left = array.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    if left > 1:
        return LaneArrayType(array.scalar, left)
    return LanesType(array.scalar) if left else array.scalar


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """Emit code for the address of `array[index]` in a `LaneArray`.

    `args` holds the array and the index. Returns the address and the shape of the remaining axes.
    """
    _keep_loops_rolled(builder)
    kind, index_kind = signature.args[:2]
    array = cgutils.create_struct_proxy(kind)(context, builder, args[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    if kind.ndim > 1:
        shape[-1] = cgutils.intp_t(WIDTH)  # a constant makes the address cheaper
    given = [(args[1], index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True))
    offset = cgutils.intp_t(0)
    for axis, length in enumerate(shape):
        offset = builder.mul(offset, length)
        if axis < len(given):
            index = context.cast(builder, *given[axis], types.intp)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, length, axis)
            offset = builder.add(offset, index)
    return builder.gep(array.data, [offset], inbounds=True), shape[len(given) :]


type_callable(operator.getitem)(lambda context: _item_type)
type_callable(operator.setitem)(
    lambda context: lambda array, index, value: _item_type(array, index) and types.void
)
type_callable(len)(lambda context: lambda a: types.intp if isinstance(a, LaneArrayType) else None)


@lower_builtin(operator.getitem, LaneArrayType, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, shape = _locate(context, builder, signature, args)
    item = signature.return_type
    if isinstance(item, LaneArrayType):
        return _array(context, builder, item, address, shape)
    pointer = builder.bitcast(address, context.get_value_type(item).as_pointer())
    return builder.load(pointer, align=8)


@lower_builtin(operator.setitem, LaneArrayType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, _ = _locate(context, builder, signature, args)
    item = _item_type(*signature.args[:2])
    if isinstance(item, LanesType):
        value = _splat(context, builder, args[2], signature.args[2], item)
    else:
        value = context.cast(builder, args[2], signature.args[2], item)
    pointer = builder.bitcast(address, value.type.as_pointer())
    mark_memory(builder, builder.store(value, pointer, align=8), "numbers")
    return context.get_dummy_value()


@lower_builtin(len, LaneArrayType)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, args[0])
    return builder.extract_value(array.shape, 0)


# Named tuples by address. numba would pass each field as an argument, which for the workspace is
# some 250 words in every call, and slows both the loop and its compiling.


class ReferenceType(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Reference({record})")


@register_model(ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: ReferenceType) -> None:
        pointer = manager.lookup(reference.record).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@intrinsic
def by_reference(typing: Any, record: Any) -> Any:
    """Return a pointer to a named tuple, whose fields can be read as the tuple's own.

    Compiled functions pass the pointer more cheaply than the whole tuple. It is valid until the
    calling function returns.
    """
    signature = ReferenceType(record)(record)
    return signature, lambda context, builder, sig, args: cgutils.alloca_once_value(builder, *args)


def _field_type(reference: ReferenceType, name: str) -> Any:
    field = reference.record[reference.record.fields.index(name)]
    return ReferenceType(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _Fields(AttributeTemplate):
    key = ReferenceType

    def generic_resolve(self, reference: ReferenceType, name: str) -> Any:
        return _field_type(reference, name) if name in reference.record.fields else None


@lower_getattr_generic(ReferenceType)
def _get_field(context: Any, builder: Any, reference: ReferenceType, value: Any, name: str) -> Any:
    _keep_loops_rolled(builder)
    address = cgutils.gep_inbounds(builder, value, 0, reference.record.fields.index(name))
    if isinstance(_field_type(reference, name), ReferenceType):
        return address
    return mark_memory(builder, builder.load(address), "fields")
