"""Have numba translate each function to LLVM assembly once, and call it by its symbol.

Left to itself, numba would copy a function into every caller, and optimise and compile each copy.
Here that is done only to the whole, once `compile.py` has linked it.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import extending, types
from numba.core import cgutils, codegen, compiler
from numba.core.registry import cpu_target

# numba calls an intrinsic without its first argument, which its type hints do not know.
intrinsic: Any = extending.intrinsic
ASSEMBLY: dict[str, str] = {}  # for each symbol, a module that defines it


class _Library(codegen.JITCodeLibrary):
    """It only notes what it is given."""

    def add_ir_module(self, module: Any) -> None:
        defined = (function.name for function in module.functions if not function.is_declaration)
        ASSEMBLY.update(dict.fromkeys(defined, str(module)))

    def add_linking_library(self, library: Any) -> None:
        """Such a library has one of numba's own functions, such as `min`."""
        if new := [f.name for f in library.get_defined_functions() if f.name not in ASSEMBLY]:
            ASSEMBLY.update(dict.fromkeys(new, library.get_llvm_str()))


def translate(
    function: Callable[..., Any], kinds: tuple[Any, ...], inlined: bool, result: Any = None
) -> Any:
    """numba's description of the function. If it is told the `result`'s type, C can call it too."""
    flags: Any = compiler.Flags()
    flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inlined
    flags.no_compile = flags.no_cpython_wrapper = flags.no_rewrites = True
    flags.no_cfunc_wrapper = result is None
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Library(contexts[1].codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, kinds, result, flags, {}, library)


def _by_symbol(function: Callable[..., Any], inlined: bool, left_out_for: str = "") -> Any:
    translated = functools.cache(lambda kinds: translate(function, kinds, inlined))

    @intrinsic
    def call(typing: Any, *given: Any) -> Any:
        kinds = tuple(map(types.unliteral, given))
        if left_out_for and kinds[0].name == left_out_for:
            result = kinds[-1] if function.__annotations__["return"] else types.none
            return result(types.StarArgTuple.from_types(kinds)), (
                lambda context, _, signature, __: context.get_constant_null(signature.return_type)
            )
        called = translated(kinds)

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            # The solver raises no exceptions, so no call is followed by a test for one.
            how = called.fndesc, called.signature
            return context.call_internal_no_propagate(builder, *how, values)[1]

        return called.signature.return_type(types.StarArgTuple.from_types(kinds)), build

    return call


def inline(function: Callable[..., Any]) -> Any:
    """The function is copied into each caller."""
    return _by_symbol(function, inlined=True)


def separate(function: Callable[..., Any]) -> Any:
    return _by_symbol(function, inlined=False)


def optional(function: Callable[..., Any]) -> Any:
    """Like `separate`, but calls to the function are left out of the plain driver.

    The function must take the job first, and return nothing or a mask, which is then its last
    argument too. Without such functions a driver compiles in half the time.
    """
    return _by_symbol(function, inlined=False, left_out_for="PlainJob")
