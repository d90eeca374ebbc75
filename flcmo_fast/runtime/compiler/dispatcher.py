"""Numba's dispatchers, with our flags, pipeline and disk cache."""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numba import extending
from numba.core import compiler, config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from flcmo_fast.runtime.compiler.cache import DiskCache
from flcmo_fast.runtime.compiler.fallback import CHOICE, Unexpected
from flcmo_fast.runtime.compiler.records import numba_type
from flcmo_fast.runtime.deadline import clock_stopped
from flcmo_fast.runtime.kinds import Kind, Signature
from flcmo_fast.runtime.notice import COMPILATIONS

try:
    from flcmo_fast.runtime.compiler.pipeline import Pipeline
except Exception as error:
    with CHOICE.falling_back(error):
        pass

_FLAGS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},  # never nnan or ninf: bounds are infinite
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counts, and an allocation does not compile
}

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for that thread's lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class _Standard(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        with COMPILATIONS.timing():
            compiled = super().compile_extra(function)
        CHOICE.used.add(False)
        return compiled


def _pipeline(*arguments: Any) -> Any:
    if not CHOICE.short:
        return _Standard(*arguments)
    try:
        return Pipeline(*arguments)
    except Exception as error:
        raise Unexpected from error


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and tracing them would take a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the host's functions. Kernels cannot run as Python."""
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


class _Compiled(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with clock_stopped(), global_compiler_lock, _collector_paused(), _jit_enabled():
            try:
                return super().compile(signature)
            except Unexpected as failure:
                cause = failure.__cause__
            with CHOICE.falling_back(cause):
                return super().compile(signature)

    def compile_kinds(self, kinds: Signature, result: Kind | None) -> Any:
        """Numba's record of the compiled function. Without a `result`, that type is inferred."""
        arguments = tuple(map(numba_type, kinds))
        self.compile(arguments if result is None else numba_type(result)(*arguments))
        return self.overloads[arguments]

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Else each constant argument would compile its own copy.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Entry(_Compiled):
    kinds_for: Callable[[Sequence[Any]], Signature | None]
    result: Kind | None
    aliases: set[tuple[types.Type, ...]]

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        """Serve a subclass or a read-only array by the code for the declared kinds."""
        if kws or (kinds := self.kinds_for(args)) is None:
            return super()._compile_for_args(*args, **kws)
        function = self.compile_kinds(kinds, self.result).entry_point
        actual = tuple(map(self.typeof_pyval, args))
        if actual not in self.overloads and actual not in self.aliases:
            self.aliases.add(actual)
            self._insert([kind._code for kind in actual], function, False)
        return function


def new_kernel(function: Callable[..., Any], flags: dict[str, Any]) -> Any:
    options = _FLAGS | flags | {"no_cpython_wrapper": True}
    return _Compiled(function, targetoptions=options, pipeline_class=_pipeline)


def new_entry(
    function: Callable[..., Any],
    flags: dict[str, Any],
    kinds_for: Callable[[Sequence[Any]], Signature | None],
    result: Kind | None,
) -> Any:
    compiled = _Entry(function, targetoptions=_FLAGS | flags, pipeline_class=_pipeline)
    compiled.kinds_for, compiled.result, compiled.aliases = kinds_for, result, set()
    compiled._cache = DiskCache(function)
    return compiled


def new_foreign(function: Callable[..., Any]) -> Any:
    return _Compiled(function, targetoptions=_FLAGS | {"_nrt": True, "fastmath": False})


def intrinsic_type(definition: Callable[..., Any]) -> types.Type:
    made, context = extending.intrinsic(definition), cpu_target.typing_context
    context.refresh()
    return context.resolve_value_type(made)
