"""The names that we use from within Numba. Each is None if a later version has dropped it."""

import importlib
from typing import Any


def _find(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(f"numba.{module}"), name)
    except (ImportError, AttributeError):
        return None


CFunc = _find("core.ccallback", "CFunc")
Compiler = _find("core.compiler", "Compiler")
CompileResult = _find("core.compiler", "CompileResult")
JITCodeLibrary = _find("core.codegen", "JITCodeLibrary")
dumps = _find("core.serialize", "dumps")
global_compiler_lock = _find("core.compiler_lock", "global_compiler_lock")
#: Numba's copy of cloudpickle's `dumps`, which takes lambdas too.
dump_functions = _find("cloudpickle", "dumps")


def known_options(**options: Any) -> dict[str, Any]:
    """Return those of some undocumented options that the compiler has. They only add speed."""
    known = _find("core.cpu", "CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}
