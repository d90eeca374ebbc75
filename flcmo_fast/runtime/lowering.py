"""Vectors on memory that compiled code has only an address or a table for."""

from typing import Any

from flcmo_fast.runtime.callbacks import call_python as call_python
from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.lazy import ir, types
from flcmo_fast.runtime.views import borrowed_array


@intrinsic
def borrow(typingctx: Any, address: Any, size: Any) -> Any:
    """The vector of `size` doubles at an address."""
    kind = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.inttoptr(args[0], ir.DoubleType().as_pointer())
        return borrowed_array(context, builder, kind, data, [args[1]])

    return kind(types.intp, types.intp), generate


@intrinsic
def entries_of(typingctx: Any, table: Any) -> Any:
    """A C-contiguous matrix as one vector."""
    kind = table.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(table)(context, builder, args[0])
        return borrowed_array(context, builder, kind, source.data, [source.nitems])

    return kind(table), generate
