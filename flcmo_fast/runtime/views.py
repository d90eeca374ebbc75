"""Contiguous views of arrays in a few LLVM instructions. Numba's general code takes a hundred."""

import functools
from typing import Any

from flcmo_fast.runtime.lazy import cgutils, types


def borrowed_array(
    context: Any, builder: Any, kind: "types.Array", data: Any, shape: list[Any]
) -> Any:
    """A C-contiguous array on memory that it does not own."""
    model = context.data_model_manager[kind]
    layout, place = model.get_value_type(), model.get_field_position
    itemsize = cgutils.intp_t(kind.dtype.bitwidth // 8)
    fields = [element(None) for element in layout.elements]
    fields[place("itemsize")] = itemsize
    fields[place("strides")] = layout.elements[place("strides")]([itemsize] * kind.ndim)
    array = builder.insert_value(layout(fields), data, place("data"))
    array = builder.insert_value(array, functools.reduce(builder.mul, shape), place("nitems"))
    for axis, length in enumerate(shape):
        array = builder.insert_value(array, length, [place("shape"), axis])
        if axis + 1 < kind.ndim:
            stride = functools.reduce(builder.mul, shape[axis + 1 :], itemsize)
            array = builder.insert_value(array, stride, [place("strides"), axis])
    return array


def parts_of(context: Any, builder: Any, kind: "types.Array", array: Any) -> tuple[Any, list[Any]]:
    """Its data pointer and its shape."""
    place = context.data_model_manager[kind].get_field_position
    shape = [builder.extract_value(array, [place("shape"), axis]) for axis in range(kind.ndim)]
    return builder.extract_value(array, place("data")), shape


def wrapped(builder: Any, index: Any, length: Any) -> Any:
    """A negative index counts from the end."""
    negative = builder.icmp_signed("<", index, index.type(0))
    return builder.select(negative, builder.add(index, length), index)


def row_view(context: Any, builder: Any, kind: "types.Array", array: Any, index: Any) -> Any:
    """array[index] of a matrix."""
    data, (height, width) = parts_of(context, builder, kind, array)
    data = builder.gep(data, [builder.mul(wrapped(builder, index, height), width)])
    return borrowed_array(context, builder, kind.copy(ndim=1), data, [width])


def slice_view(context: Any, builder: Any, kind: "types.Array", array: Any, bounds: Any) -> Any:
    """array[start:stop], with both ends clipped as Python does."""
    data, (length, *rest) = parts_of(context, builder, kind, array)

    def clipped(axis: int, least: Any) -> Any:
        end = wrapped(builder, builder.extract_value(bounds, axis), length)
        end = builder.select(builder.icmp_signed(">", end, length), length, end)
        return builder.select(builder.icmp_signed("<", end, least), least, end)

    start = clipped(0, length.type(0))
    count = builder.sub(clipped(1, start), start)
    data = builder.gep(data, [functools.reduce(builder.mul, rest, start)])
    return borrowed_array(context, builder, kind, data, [count, *rest])
