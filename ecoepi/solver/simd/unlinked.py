"""Have numba stop at optimised LLVM code.

numba makes machine code for every function that it compiles, and none of that is ever run here:
`compile.py` links the parts and makes machine code of the whole. This replaces private methods of
numba, so pyproject.toml holds numba to the version that it was tested with.
"""

import copy
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Optimise once. numba does it twice to prune reference counts, which kernels lack."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class Unlinked(Compiler):
    """numba's usual pipeline, for its option `pipeline_class`."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        codegen = copy.copy(target.codegen())
        codegen.set_env = lambda name, environment: None  # it would write into machine code
        super().__init__(typing, target, library or _Library(codegen, "lanes"), *others)
