"""The decorators that compile. They own the flags and the disk cache."""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from numba import extending
from numba.core import compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from flcmo_fast.runtime.cache import DiskCache
from flcmo_fast.runtime.deadline import clock_stopped
from flcmo_fast.runtime.fallback import CHOICE, Unexpected

try:
    from flcmo_fast.runtime.pipeline import Pipeline
except Exception as error:
    with CHOICE.falling_back(error):
        pass

Function = TypeVar("Function", bound=Callable[..., Any])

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


class _Compiled(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with clock_stopped(), global_compiler_lock, _collector_paused():
            try:
                return super().compile(signature)
            except Unexpected as failure:
                cause = failure.__cause__
            with CHOICE.falling_back(cause):
                return super().compile(signature)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Else each constant argument would compile its own copy.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Inner(_Compiled):
    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"{self.__name__} can be called from compiled code only")


def kernel(function: Function) -> Function:
    """Compile a function that only compiled code calls; it is cached inside its callers."""
    flags = _FLAGS | {"no_cpython_wrapper": True}
    return cast(Function, _Inner(function, targetoptions=flags, pipeline_class=_pipeline))


def strict(function: Function) -> Function:
    """A `kernel` whose arithmetic is done exactly as it is written."""
    flags = _FLAGS | {"no_cpython_wrapper": True, "fastmath": False}
    return cast(Function, _Inner(function, targetoptions=flags, pipeline_class=_pipeline))


def entry(function: Function) -> Function:
    """Compile a function that Python may call too, and cache it on disk."""
    compiled = _Compiled(function, targetoptions=dict(_FLAGS), pipeline_class=_pipeline)
    compiled._cache = DiskCache(function)
    return cast(Function, compiled)


def c_entry(function: Function) -> Function:
    """An `entry` that has a C function too, as Numba's `cfunc` makes it."""
    compiled: Any = entry(function)
    compiled.targetoptions["no_cfunc_wrapper"] = False
    return cast(Function, compiled)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, typed as compiled code calls it: without the typing context."""
    return extending.intrinsic(function)


def foreign(function: Function) -> Function:
    """Compile a function that calls a user's code: it may allocate, and is never cached."""
    flags = _FLAGS | {"_nrt": True, "fastmath": False}
    return cast(Function, _Compiled(function, targetoptions=flags))
