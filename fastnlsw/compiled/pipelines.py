"""Compiler pipelines that let LLVM work on each line of a kernel only once.

Numba optimises every function three times and emits its machine code, and then does it all again in
each caller. Nobody calls the machine code of a *piece*. So here a piece stays as it was lowered,
and a *whole* function is optimised once, with all its pieces in it.

This overrides methods that are not public. A Numba that lacks one of them keeps its own pipeline.
"""

from typing import Any

from llvmlite import binding
from numba.core.compiler import Compiler

from . import private

_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
_Library: Any = private.JITCodeLibrary or object


def _run_passes(library: Any, **options: Any) -> None:
    passes, builder = library.codegen._module_pass_manager(**options)
    passes.run(library._final_module, builder)


class _WholeLibrary(_Library):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        _run_passes(self)


class _PieceLibrary(_WholeLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the functions for their callers, and leave none of which to emit code."""
        self._for_callers = self._final_module.clone()
        for function in self._for_callers.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


def _pipeline(library: Any) -> type:
    if not all(hasattr(_Library, name) for name in _OVERRIDDEN):
        return Compiler

    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


#: For a function that only other compiled code calls.
PIECE = _pipeline(_PieceLibrary)
#: For a function that is called from Python or by its address.
WHOLE = _pipeline(_WholeLibrary)
