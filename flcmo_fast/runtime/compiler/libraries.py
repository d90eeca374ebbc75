"""What LLVM does with a kernel.

Numba optimises each function and turns it into machine code, then does both again inside every
caller. Here an inner kernel stays IR, which only the entry points that use it optimise; and an
entry point becomes machine code once, which other entry points call by name.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen
from numba.core.runtime import rtsys


def overriding(*names: str) -> Callable[[Any], Any]:
    """Fail at import if Numba's class has lost one of these methods: ours would go uncalled."""

    def check(kind: Any) -> Any:
        for name in names:
            getattr(kind.__base__, name)
        return kind

    return check


def pass_builder(machine: Any) -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = True
    # They would triple the code; the loops that gain from them are in `simd.py`.
    tuning.loop_interleaving = tuning.loop_unrolling = tuning.slp_vectorization = False
    return llvm.create_pass_builder(machine, tuning)


def optimise(module: Any, machine: Any) -> None:
    for function in module.functions:
        if function.linkage == llvm.Linkage.linkonce_odr:
            function.linkage = "internal"  # so that unused arguments and copies are dropped
    builder = pass_builder(machine)
    builder.getModulePassManager().run(module, builder)


@overriding(
    "add_ir_module", "_optimize_functions", "_optimize_final_module", "_finalize_final_module"
)
class Fragment(codegen.JITCodeLibrary):
    """The IR of an inner kernel and of those that it calls."""

    def __init__(self, owner: Any, name: str) -> None:
        super().__init__(owner, name)
        self.needs: dict[tuple[str, str, Any], None] = {}  # entry points, as `DiskCache` finds them

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:  # kernels do not allocate
            super().add_linking_library(library)
            self.needs |= getattr(library, "needs", {})

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # a wrapper only calls Python's functions
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, pass_builder(self._codegen._tm))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class Executable(Fragment):
    """The machine code of an entry point."""

    def _optimize_final_module(self) -> None:
        optimise(self._final_module, self._codegen._tm)

    _finalize_final_module = codegen.JITCodeLibrary._finalize_final_module
