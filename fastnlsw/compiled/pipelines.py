"""Compiler pipelines that let LLVM work on each line of a kernel only once.

Numba optimises every function three times and emits its machine code, and then does it all again in
each caller. Nobody calls the machine code of a *piece*. So here a piece stays as it was lowered,
and a *whole* function is optimised once, with all its pieces in it.

This rests on members that are not public. A Numba that lacks one of them keeps its own pipeline.
"""

import functools
from typing import Any

from llvmlite import binding

from . import private

_Library: Any = private.JITCodeLibrary or object
_LIBRARY_MEMBERS = (
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
    "_ensure_finalized",
    "_final_module",
)


@functools.cache
def _has_all_members(codegen: Any) -> bool:
    try:
        library = _Library(codegen, "probe")
        _, _ = codegen._module_pass_manager()
        return bool(codegen._data_layout) and all(hasattr(library, n) for n in _LIBRARY_MEMBERS)
    except (AttributeError, TypeError, ValueError):
        return False


class _WholeLibrary(_Library):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self.codegen._module_pass_manager()
        passes.run(self._final_module, builder)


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


def _options(library_class: Any) -> dict[str, Any]:
    if private.Compiler is None:
        return {}

    class Pipeline(private.Compiler):
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            if _has_all_members(codegen):
                self.state.library = library_class(codegen, function.__qualname__)
                self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return {"pipeline_class": Pipeline}


#: The compiler's options for a function that only other compiled code calls.
PIECE = _options(_PieceLibrary)
#: Those for a function that is called from Python or by its address.
WHOLE = _options(_WholeLibrary)
