"""Object files of entry points, which any C program can link. They need only libm.

Each is the entry point's own IR without Numba's wrappers, and one small wrapper of ours.
"""

import functools
from collections.abc import Container, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from flcmo_fast.runtime.archive import Member
from flcmo_fast.runtime.compiler.cache import needed_entry
from flcmo_fast.runtime.compiler.fallback import CHOICE
from flcmo_fast.runtime.compiler.libraries import optimise, pass_builder
from flcmo_fast.runtime.sources import c_symbol, words_symbol

# What `callbacks.py` defines, for a program that has no Python.
_STUBS = """
define i32 @flcmo_call_python(ptr %function) { ret i32 1 }
define void @flcmo_report(i32 %code, ptr %exception) { ret void }
"""
_CALLBACKS = "flcmo_call_python", "flcmo_report"


def target() -> tuple[str, str, str]:
    """The triple, the processor and its features."""
    return cpu_target.target_context.codegen().magic_tuple()


@functools.cache
def _machine() -> Any:
    triple, processor, features = target()
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=int(config.OPT), reloc="pic", codemodel="small"
    )


def _parsed(source: str) -> Any:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = _machine().triple, str(_machine().target_data)
    return module


def stubs() -> Member:
    return Member(_machine().emit_object(_parsed(_STUBS)), _CALLBACKS)


def object_files(compiled: Any, from_c: bool, made: Container[str | None]) -> dict[str, Member]:
    """Those of an entry point and of all that it calls by name, but for callees already `made`."""
    members = {compiled.fndesc.llvm_func_name: _object_file(compiled, from_c)}
    waiting = list(_callees(compiled))
    while waiting:
        symbol = (callee := waiting.pop()).fndesc.llvm_func_name
        if symbol not in made and symbol not in members:
            members[symbol] = _object_file(callee, False)
            waiting += _callees(callee)
    return members


def _callees(compiled: Any) -> Iterator[Any]:
    for module, function, arguments in getattr(compiled.library, "needs", ()):
        dispatcher = needed_entry(module, function).dispatcher
        dispatcher.compile(arguments)
        yield dispatcher.overloads[arguments]


@global_compiler_lock
def _object_file(compiled: Any, from_c: bool) -> Member:
    """Its wrapper takes C's arguments if `from_c`, and else an array of words."""
    symbol = compiled.fndesc.llvm_func_name
    module = llvm.parse_bitcode(compiled.library._get_module_for_linking().as_bitcode())
    for value in (*module.functions, *module.global_variables):
        if value.name in _CALLBACKS:
            value.linkage = "available_externally"
        elif not value.is_declaration:
            value.linkage = "external" if value.name == symbol else "private"
    if CHOICE.runs:  # it is optimised already, and must give the same bits as in this process
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, pass_builder(_machine()))
    else:
        optimise(module, _machine())
    kinds = [str(argument.type) for argument in module.get_function(symbol).arguments]
    module.link_in(_parsed((_c_wrapper if from_c else _words_wrapper)(symbol, kinds[2:])))
    wrapper = c_symbol(symbol) if from_c else words_symbol(symbol)
    return Member(_machine().emit_object(module), (symbol, wrapper))


def _parameters(kinds: list[str]) -> str:
    return "".join(f", {kind} %a{k}" for k, kind in enumerate(kinds))


def _words_wrapper(symbol: str, kinds: list[str]) -> str:
    """Numba's convention is status(result *, exception **, arguments), with arrays spelt out."""
    loads = "\n".join(
        f"%p{k} = getelementptr i64, ptr %words, i64 {k}\n%a{k} = load {kind}, ptr %p{k}"
        for k, kind in enumerate(kinds)
    )
    return f"""
        declare i32 @{symbol}(ptr, ptr{_parameters(kinds)})
        define i32 @{words_symbol(symbol)}(ptr %result, ptr %exception, ptr %words) nounwind {{
            {loads}
            %status = call i32 @{symbol}(ptr %result, ptr %exception{_parameters(kinds)})
            ret i32 %status
        }}"""


def _c_wrapper(symbol: str, kinds: list[str]) -> str:
    """A `c_entry` returns an integer, and lets no exception out."""
    return f"""
        declare i32 @{symbol}(ptr, ptr{_parameters(kinds)})
        define i64 @{c_symbol(symbol)}({_parameters(kinds)[2:]}) {{
            %result = alloca i64
            %exception = alloca ptr
            call i32 @{symbol}(ptr %result, ptr %exception{_parameters(kinds)})
            %value = load i64, ptr %result
            ret i64 %value
        }}"""
