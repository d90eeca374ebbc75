"""The decorators that compile. A function reaches Numba only if no built kernel serves it.

Numba takes the type of any object from its `_numba_type_`, so compiled code can call these as it
would call Numba's own.
"""

import functools
import types
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from flcmo_fast.runtime.built import library_with
from flcmo_fast.runtime.callers import new_caller
from flcmo_fast.runtime.deadline import clock_stopped
from flcmo_fast.runtime.kinds import Kind, Signature, actual_kind, annotated_kind
from flcmo_fast.runtime.sources import c_symbol, symbol_of, version

Function = TypeVar("Function", bound=Callable[..., Any])

ENTRIES: list["Entry"] = []  # those of the package's modules that have been imported
ADDRESSES: dict[int, tuple["Entry", Signature]] = {}  # the code that records point to


class _Lazy:
    def __init__(self, function: Callable[..., Any], **flags: Any) -> None:
        self.py_func, self._flags = function, flags
        self.__name__, self.__module__ = function.__name__, function.__module__

    @property
    def dispatcher(self) -> Any:
        """Numba's object for this function. Threads that race here agree on the first."""
        if "_made" not in self.__dict__:
            with clock_stopped():
                self.__dict__.setdefault("_made", self._make())
        return self.__dict__["_made"]

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    def _make(self) -> Any:
        from flcmo_fast.runtime.compiler.dispatcher import new_kernel

        return new_kernel(self.py_func, self._flags)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


class _Kernel(_Lazy):
    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"{self.__name__} can be called from compiled code only")


class _Intrinsic(_Kernel):
    def _make(self) -> Any:
        from flcmo_fast.runtime.compiler.dispatcher import intrinsic_type

        return intrinsic_type(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher


class Entry(_Lazy):
    """A function that Python may call. It is compiled for the kinds that it declares.

    Only the element types of its arrays, and of its records' arrays, follow the arguments.
    """

    __slots__ = ("__call__",)  # a call goes straight to what is stored here, with no Python frame
    __call__: Callable[..., Any]
    result: Kind | None = None  # inferred, unless this is a method

    def __init__(self, function: Callable[..., Any], **flags: Any) -> None:
        super().__init__(function, **flags)
        self.__call__ = self._bind
        # Read at import: the files may be upgraded while this process still runs the old code.
        if version(function) is not None:
            ENTRIES.append(self)

    def __get__(self, record: Any, cls: Any = None) -> Any:
        return self if record is None else types.MethodType(self, record)

    def _make(self) -> Any:
        from flcmo_fast.runtime.compiler.dispatcher import new_entry

        return new_entry(self.py_func, self._flags, self._kinds_for, self.result)

    @property
    def declared(self) -> Signature | None:
        """None if an argument has no annotation of one kind."""
        if "_declared" in self.__dict__:
            return self._declared
        code, annotations = self.py_func.__code__, self.py_func.__annotations__
        names = code.co_varnames[: code.co_argcount]
        try:
            return tuple(annotated_kind(annotations[name]) for name in names)
        except KeyError:
            return None

    def declare(self, kinds: Signature, result: Kind) -> None:
        self._declared, self.result = kinds, result

    def _kinds_for(self, args: Sequence[Any]) -> Signature | None:
        if (declared := self.declared) is None or len(declared) != len(args):
            return None
        kinds = tuple(map(actual_kind, declared, args))
        return None if None in kinds else cast(Signature, kinds)

    def _bind(self, *args: Any) -> Any:
        """Find the code for arguments of new types, and put it in front for the next call."""
        with clock_stopped():
            kinds = self._kinds_for(args)
            symbol = None if kinds is None else symbol_of(self.py_func, kinds)
            if kinds is not None and symbol and (library := library_with(symbol)):
                function = self.__call__ = new_caller(library, symbol, kinds, args, self.__call__)
            else:
                function = self.dispatcher
                if self.__call__ == self._bind and not self._has_built_code():
                    self.__call__ = function
        return function(*args)

    def _has_built_code(self) -> bool:
        declared = self.declared
        return declared is not None and bool(library_with(symbol_of(self.py_func, declared)))

    def unchecked(self) -> Callable[..., Any]:
        kinds = cast(Signature, self.declared)
        with clock_stopped():
            if (symbol := symbol_of(self.py_func, kinds)) and (library := library_with(symbol)):
                return new_caller(library, symbol, kinds)
            return self.compiled(kinds).entry_point

    def compiled(self, kinds: Signature) -> Any:
        """Numba's result, from the disk cache if it is there."""
        return self.dispatcher.compile_kinds(kinds, self.result)

    @property
    def from_c(self) -> bool:
        return "no_cfunc_wrapper" in self._flags

    def address(self, kinds: Signature) -> int:
        """Of the machine code: in C's convention for a `c_entry`, and else in Numba's."""
        with clock_stopped():
            if (symbol := symbol_of(self.py_func, kinds)) and (library := library_with(symbol)):
                address = library.address(c_symbol(symbol) if self.from_c else symbol)
            else:
                compiled = self.compiled(kinds)
                names = compiled.fndesc
                name = names.llvm_cfunc_wrapper_name if self.from_c else names.llvm_func_name
                address = compiled.library.get_pointer_to_function(name)
        ADDRESSES[address] = self, kinds
        return address


class _Foreign(Entry):
    def _make(self) -> Any:
        from flcmo_fast.runtime.compiler.dispatcher import new_foreign

        return new_foreign(self.py_func)


def kernel(function: Function) -> Function:
    """Compile a function that only compiled code calls; it is cached inside its callers."""
    return cast(Function, _Kernel(function))


def strict(function: Function) -> Function:
    """A `kernel` whose arithmetic is done exactly as it is written."""
    return cast(Function, _Kernel(function, fastmath=False))


def entry(function: Function) -> Function:
    """Compile a function that Python may call too, and cache it on disk."""
    return cast(Function, Entry(function))


def c_entry(function: Function) -> Function:
    """An `entry` that has a C function too, as Numba's `cfunc` makes it."""
    return cast(Function, Entry(function, no_cfunc_wrapper=False))


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, typed as compiled code calls it: without the typing context."""
    return _Intrinsic(function)


def foreign(function: Function) -> Function:
    """Compile a function that calls a user's code: it may allocate, and is never cached."""
    return cast(Function, _Foreign(function))


@functools.cache
def direct(function: Function) -> Function:
    """An entry point for its annotations, without the dispatch on types and its checks."""
    return cast(Function, cast(Entry, function).unchecked())
