"""A short compiler pipeline for kernels, which are loops over numbers, arrays and records.

It leaves out Numba's passes for closures, array expressions, SSA form and reference counts,
remembers how operators were typed, and emits less IR for indexing. A user's own functions never
pass through it.
"""

import functools
import operator
from typing import Any

from numba.core import (
    cgutils,
    compiler,
    funcdesc,
    ir,
    lowering,
    typed_passes,
    types,
    typing,
    untyped_passes,
)
from numba.core.compiler_machinery import FunctionPass, LoweringPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.cpython.builtins import do_minmax

from flcmo_fast.runtime.compiler.cache import DiskCache
from flcmo_fast.runtime.compiler.calls import emit_call
from flcmo_fast.runtime.compiler.fallback import CHOICE, Unexpected
from flcmo_fast.runtime.compiler.libraries import Executable, Fragment, overriding
from flcmo_fast.runtime.notice import COMPILATIONS
from flcmo_fast.runtime.sources import symbol_of, version
from flcmo_fast.runtime.views import row_view, slice_view, wrapped

_EXTREMES = {min: operator.lt, max: operator.gt}


def _is_extreme(function: types.Type, args: Any) -> bool:
    """Whether this is min or max of numbers, for which Numba would compile a function."""
    numbers = all(isinstance(arg, types.Number) for arg in args)
    return numbers and getattr(function, "typing_key", None) in _EXTREMES


def _is_entry(function: types.Type) -> bool:
    """Whether this is an entry point that other code can call by name."""
    if not isinstance(function, types.Dispatcher):
        return False
    compiled = function.dispatcher
    return isinstance(compiled._cache, DiskCache) and version(compiled.py_func) is not None


@functools.cache
def _signature(function: types.Function, args: tuple[types.Type, ...]) -> Any:
    context = cpu_target.typing_context
    if _is_extreme(function, args):
        return typing.signature(context.unify_types(*map(types.unliteral, args)), *args)
    return context.resolve_function_type(function, args, {})


@functools.cache
def _operator(function: Any) -> types.Function:
    return cpu_target.typing_context.resolve_value_type(function)


class _Typing:
    """Numba's typing context with a memory; it would try every overload at each use."""

    def __init__(self, context: Any) -> None:
        self.context = context
        self.resolve_getattr = functools.cache(context.resolve_getattr)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws or (isinstance(function, types.Type) and not isinstance(function, types.Function)):
            return self.context.resolve_function_type(function, args, kws)
        return _signature(function, tuple(args))

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        return _signature(_operator(operator.setitem), (target, index, value))


@overriding(
    "lower_getitem",
    "lower_setitem",
    "lower_expr",
    "lower_binop",
    "_lower_call_normal",
    "storevar",
    "_disable_sroa_like_opt",
)
class _Lower(lowering.Lower):
    _disable_sroa_like_opt = False  # even with debug information

    def _is_element(self, signature: Any) -> bool:
        """Whether this indexes one number in a contiguous array."""
        array, index = signature.args[:2]
        if self.context.enable_boundscheck or not isinstance(array, types.Array):
            return False
        indices = list(index) if isinstance(index, types.BaseTuple) else [index]
        whole = len(indices) == array.ndim and all(kind == types.intp for kind in indices)
        return whole and array.layout == "C" and isinstance(array.dtype, types.Number)

    def _view_for(self, signature: Any) -> Any:
        """What emits this row or slice of a contiguous array; None for any other subscript."""
        array, index = signature.args[:2]
        if self.context.enable_boundscheck or not isinstance(array, types.Array):
            return None
        if array.layout != "C" or not isinstance(array.dtype, types.Integer | types.Float):
            return None
        if index == types.intp and array.ndim == 2:
            return row_view
        return slice_view if index == types.slice2_type else None

    def _element(self, signature: Any, array: Any, index: Any) -> Any:
        kind, builder = signature.args[0], self.builder
        model, value = self.context.data_model_manager[kind], self.loadvar(array.name)
        index, offset = self._cast_var(index, signature.args[1]), None
        # A module that never counts from the end says so, and its sparse loops spare this test.
        wraps = self.func_ir.func_id.func.__globals__.get("NEGATIVE_SUBSCRIPTS", True)
        for axis in range(kind.ndim):
            at = index if signature.args[1] == types.intp else builder.extract_value(index, axis)
            length = builder.extract_value(value, [model.get_field_position("shape"), axis])
            at = wrapped(builder, at, length) if wraps else at
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(model.get(builder, value, "data"), [offset], inbounds=True)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (view := self._view_for(signature)) is not None and signature.return_type == result:
            place = self._cast_var(index, signature.args[1])
            return view(
                self.context, self.builder, signature.args[0], self.loadvar(array.name), place
            )
        if not self._is_element(signature):
            return super().lower_getitem(result, expr, array, index, signature)
        value = self.builder.load(self._element(signature, array, index))
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_element(signature):
            return super().lower_setitem(array, index, value, signature)
        value = self._cast_var(value, signature.args[0].dtype)
        return self.builder.store(value, self._element(signature, array, index))

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if expr.op in ("pair_first", "pair_second"):
            return self.builder.extract_value(
                self.loadvar(expr.value.name), int(expr.op == "pair_second")
            )
        if expr.op in ("getattr", "getiter", "iternext"):
            kind = self.typeof(expr.value.name)
            if isinstance(kind, types.Array) and expr.op == "getattr" and expr.attr == "size":
                model = self.context.data_model_manager[kind]
                return model.get(self.builder, self.loadvar(expr.value.name), "nitems")
            if kind == types.range_state64_type and expr.op == "getiter":
                return self._begin_range(self.loadvar(expr.value.name))
            if kind == types.range_iter64_type and expr.op == "iternext":
                return self._advance_range(self.loadvar(expr.value.name), result)
        return super().lower_expr(result, expr)

    def _begin_range(self, bounds: Any) -> Any:
        """An iterator that compares with `stop`, where Numba's would count the steps first."""
        start, stop, stride = cgutils.unpack_tuple(self.builder, bounds, 3)
        cursor = cgutils.alloca_once(self.builder, start.type)
        self.builder.store(start, cursor)
        return cgutils.make_anonymous_struct(self.builder, [cursor, stop, stride, cursor])

    def _advance_range(self, iterator: Any, pair: Any) -> Any:
        builder = self.builder
        cursor, stop, stride = cgutils.unpack_tuple(builder, iterator, 3)
        at, rising = builder.load(cursor), builder.icmp_signed(">", stride, stride.type(0))
        builder.store(builder.add(at, stride, flags=["nsw"]), cursor)
        valid = builder.select(rising, *(builder.icmp_signed(sign, at, stop) for sign in "<>"))
        return cgutils.make_anonymous_struct(builder, [at, valid])

    def lower_binop(self, result: Any, expr: Any, op: Any) -> Any:
        if op in (operator.pow, operator.ipow):  # Numba compiles a function for each power
            squares = self.typeof(expr.rhs.name) == types.literal(2)
            if squares and self.typeof(expr.lhs.name) == types.float64 == result:
                return self.builder.fmul(*[self.loadvar(expr.lhs.name)] * 2)
            return super().lower_binop(result, expr, op)
        signature, function = self.fndesc.calltypes[expr], _operator(op)
        args = list(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
        generate = self.context.get_function(function, _signature(function, signature.args))
        return self.context.cast(
            self.builder, generate(self.builder, args), signature.return_type, result
        )

    def _lower_call_normal(self, function: Any, expr: Any, signature: Any) -> Any:
        is_kernel = isinstance(function, types.Dispatcher)
        is_kernel = is_kernel and not isinstance(signature.return_type, types.Optional)
        if not (is_kernel or _is_extreme(function, signature.args)):
            return super()._lower_call_normal(function, expr, signature)
        args = self.fold_call_args(function, signature, expr.args, expr.vararg, expr.kws)
        if not is_kernel:
            kinds, compare = map(types.unliteral, signature.args), _EXTREMES[function.typing_key]
            return do_minmax(self.context, self.builder, list(kinds), args, compare)
        callee = function.dispatcher.overloads[signature.args]
        if _is_entry(function):
            self.library.needs[callee.fndesc.modname, callee.fndesc.qualname, signature.args] = None
        else:
            self.library.add_linking_library(callee.library)
        declared = self.context.declare_function(self.module, callee.fndesc)
        return emit_call(self.context, self.builder, declared, signature, args)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype)  # without its size for a debugger

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))  # and no load, to release the old value


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnlockConstants(FunctionPass):
    """Turn `status = RUNNING` into `temporary = RUNNING; status = temporary`.

    Numba locks a variable to the type of a global that it is given, here one literal value. Its own
    cure is SSA form, which a kernel does not need otherwise: each variable keeps one type.
    """

    _name = "flcmo_unlock_constants"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        definitions = state.func_ir._definitions
        for block in state.func_ir.blocks.values():
            statements, block.body = block.body, []
            for statement in statements:
                if (
                    isinstance(statement, ir.Assign)
                    and isinstance(statement.value, ir.Global | ir.FreeVar)
                    and len(definitions[statement.target.name]) > 1
                ):
                    temporary = block.scope.make_temp(statement.loc)
                    block.append(ir.Assign(statement.value, temporary, statement.loc))
                    definitions[temporary.name] = [statement.value]
                    statement.value = temporary
                block.append(statement)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _Generate(LoweringPass):
    _name = "flcmo_generate"

    def __init__(self) -> None:
        LoweringPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        context, inner = state.targetctx, state.flags.no_cpython_wrapper
        runs = CHOICE.runs and not inner
        library = (Executable if runs else Fragment)(context.codegen(), state.func_id.func_name)
        library.enable_object_caching()

        def mangle(name: str, args: Any, abi_tags: Any, uid: Any) -> str:
            # Cached code calls an entry point by name, so that name is the same in each process.
            named = not (inner or name.startswith(".NumbaEnv"))
            symbol = symbol_of(state.func_id.func, args) if named else None
            digest = None if inner else version(state.func_id.func)
            return symbol or context.mangler(name, args, abi_tags=abi_tags, uid=digest or uid)

        function = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            state.func_ir,
            state.typemap,
            state.return_type,
            state.calltypes,
            mangle,
            False,
            False,
            (),
        )
        with context.push_code_library(library):
            lower = _Lower(context, library, function, state.func_ir, state.metadata)
            lower.lower()
            if runs:
                lower.create_cpython_wrapper(state.flags.release_gil)
            if not state.flags.no_cfunc_wrapper:
                lower.create_cfunc_wrapper()
        # The dispatcher wants a distinct built-in even where Python cannot call the code.
        handle: Any = context.get_executable(library, function, lower.env) if runs else [].copy
        context.insert_user_function(handle, function, [library])
        state.library, state.typingctx = library, context.typing_context
        state.cr = compiler._LowerResult(function, lower.call_helper, handle, lower.env)
        return True


@overriding("_runPass")
class _Passes(PassManager):
    def _runPass(self, index: int, step: Any, state: Any) -> None:
        """Without Numba's timers, events and checks of the IR after each pass."""
        step.run_pass(state)


class Pipeline(compiler.CompilerBase):
    def compile_extra(self, function: Any) -> Any:
        try:
            with COMPILATIONS.timing():
                compiled = super().compile_extra(function)
        except Exception as error:
            raise Unexpected from error
        CHOICE.used.add(True)
        return compiled

    def define_pipelines(self) -> list[PassManager]:
        self.state.typingctx = _Typing(self.state.typingctx)
        passes = _Passes("kernel")
        for method in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.GenericRewrites,
            _UnlockConstants,
            typed_passes.NopythonTypeInference,
            _Generate,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(method)
        passes.finalize()
        return [passes]
