"""The two places where compiled code needs Python: to call a function, and to report an error.

Each is a weak function in every kernel that uses it. Object files leave it out, so that they need
neither Python nor Numba: the dispatcher defines both in C, and an export has stubs.
"""

from collections.abc import Callable
from typing import Any

from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.lazy import cgutils, ir, types


def _call(builder: Any, name: str, result: Any, args: list[Any], body: Callable[..., None]) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    if function.is_declaration:
        function.linkage = "weak"
        function.attributes.add("noinline")
        body(ir.IRBuilder(function.append_basic_block()), *function.args)
    return builder.call(function, args)


@intrinsic
def call_python(typingctx: Any, function: Any) -> Any:
    """Call a record's `PythonFunction` with the GIL. What it raises reaches the caller as it is."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def body(inner: Any, callee: Any) -> None:
            python = context.get_python_api(inner)
            gil = python.gil_ensure()
            result = python.call_function_objargs(callee, [])
            python.decref(result)
            python.gil_release(gil)
            inner.ret(inner.zext(cgutils.is_null(inner, result), cgutils.int32_t))

        failed = _call(builder, "flcmo_call_python", cgutils.int32_t, [args[0]], body)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, failed)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(function), generate


def emit_report(context: Any, builder: Any, status: Any) -> None:
    """Hand the exception of a failed call to `sys.unraisablehook`."""

    def body(inner: Any, code: Any, exception: Any) -> None:
        python, convention = context.get_python_api(inner), context.call_conv
        gil = python.gil_ensure()
        convention.raise_error(inner, python, convention._get_return_status(inner, code, exception))
        python.err_write_unraisable(python.get_null_object())
        python.gil_release(gil)
        inner.ret_void()

    _call(builder, "flcmo_report", ir.VoidType(), [status.code, status.excinfoptr], body)
