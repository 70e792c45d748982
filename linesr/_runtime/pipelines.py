"""Numba's compiler, without the work that it repeats.

Numba optimises each function three times and makes machine code of it, and does all that again in every function that
calls it. Here a kernel is optimised once, together with all that it calls. That takes private methods of Numba's code
library, so if any of them is missing, Numba's own steps are left as they are.
"""

import gc
from typing import Any

from llvmlite import binding as llvm
from numba.core.compiler import Compiler

_LIBRARY_PARTS = "_optimize_functions", "_optimize_final_module", "_get_module_for_linking", "_final_module"
_CODEGEN_PARTS = "_tm", "_data_layout"
_LLVM_PARTS = "create_pipeline_tuning_options", "create_pass_builder"


class KernelCompiler(Compiler):
    """Holds the garbage collector, which would search the compiler's millions of short-lived objects in vain."""

    def compile_extra(self, func: Any) -> Any:
        collects, codegen = gc.isenabled(), self.state.targetctx.codegen()
        library = codegen.create_library(func.__qualname__)
        if _has(library, _LIBRARY_PARTS) and _has(codegen, _CODEGEN_PARTS) and _has(llvm, _LLVM_PARTS):
            library.enable_object_caching()
            self.shorten(library, codegen)
            self.state.library = library
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collects:
                gc.enable()

    def shorten(self, library: Any, codegen: Any) -> None:
        """A kernel that allocates needs every step, to be rid of its reference counts."""


class LeanCompiler(KernelCompiler):
    def shorten(self, library: Any, codegen: Any) -> None:
        library._optimize_functions = lambda module: setattr(module, "data_layout", codegen._data_layout)
        library._optimize_final_module = lambda: self.finish(library, codegen)

    def finish(self, library: Any, codegen: Any) -> None:
        # Unrolled loops would take long to compile, and make none of these kernels faster.
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_unrolling, options.loop_interleaving = True, False, False
        builder = llvm.create_pass_builder(codegen._tm, options)
        builder.getModulePassManager().run(library._final_module, builder)


class InnerCompiler(LeanCompiler):
    def finish(self, library: Any, codegen: Any) -> None:
        """Keep the code as it is to be inlined in the kernels that call it, and make no machine code of it."""
        defined = [function for function in library._final_module.functions if not function.is_declaration]
        for function in defined:  # a call passes every array as seven numbers or more, on the stack
            function.add_function_attribute("alwaysinline")
        library._finalized = True
        library._get_module_for_linking()
        library._finalized = False
        for function in defined:
            function.linkage = "available_externally"


def _has(owner: object, names: tuple[str, ...]) -> bool:
    return all(hasattr(owner, name) for name in names)
