"""Compile numba source to machine code, once for each source and CPU, and load it.

numba's own cache misses edits in other modules and needs numba to be imported, which takes longer
than a small simulation. So the object code is cached here, and loaded with llvmlite alone.
"""

import contextlib
import functools
import gc
import hashlib
import importlib.metadata
import json
import os
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np
import platformdirs

from ecoepi.io.files import replacing
from ecoepi.io.locks import taking_turns
from ecoepi.solver.layout import Variant, cpu

# The code that can change a kernel: the solver's, and all below it that holds equations.
SOURCES = ("solver/**/*", "structure/**/*", "model/**/*", "expressions/**/*", "tolerances")

# This variable is set where a folder of the project stands in for the user's own cache. Others may
# be able to write there, so it must not hold machine code.
NO_USER_CACHE = "ECOEPI_NO_USER_CACHE"
# numba's settings for a kernel. People change them to debug their own code, but a kernel can run
# only compiled, and stands alone only if it is optimised and has no checks that call Python.
NUMBA_SETTINGS = {"DISABLE_JIT": 0, "OPT": 3, "BOUNDSCHECK": 0, "DEBUGINFO_DEFAULT": 0}

_compiling = threading.RLock()
_loaded: dict[str, "Library"] = {}


@dataclass(frozen=True)
class Library:
    """The loaded machine code of a kernel or a driver, with a kernel's sizes and tapes."""

    addresses: Mapping[str, int]
    tables_row: int
    block_rows: int  # without the past of any delayed state
    tapes: Mapping[str, np.ndarray]  # for extended-range arithmetic
    engine: Any  # owns the machine code


def load_driver(plain: bool = True) -> Library:
    return _load(
        f"driver {plain}", lambda: import_module("ecoepi.solver.stepping.driver").namespace(plain)
    )


def load_kernel(variant: Variant) -> Library:
    subject = f"{variant.dynamics.digest} {variant.scheme} {variant.totals} {sorted(variant.rough)}"
    return _load(subject, lambda: kernel_namespace(variant))


def kernel_namespace(variant: Variant) -> dict[str, Any]:
    from ecoepi.solver.codegen.kernel import Writer

    writer = Writer(variant)
    # The source holds only numbers and names that ecoepi made up, none of the user's text.
    namespace: dict[str, Any] = {"__name__": "kernel"}
    exec(compile(writer.source(), "<kernel>", "exec"), namespace)
    return namespace | {"TAPES": writer.tapes()}


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    name, features = cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


@functools.cache
def _toolchain() -> str:
    """The part of a cache key that covers ecoepi's sources, the libraries and the CPU."""
    package = Path(__file__).parents[1]
    sources = sorted(path for pattern in SOURCES for path in package.glob(f"{pattern}.py"))
    versions = [importlib.metadata.version(name) for name in ("numba", "llvmlite", "sympy")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return repr((digest, versions, llvm.get_process_triple(), cpu()))


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("ECOEPI_KERNELS"):
        yield Path(chosen)
    if NO_USER_CACHE not in os.environ:
        yield platformdirs.user_cache_path("ecoepi") / "kernels"
    if hasattr(os, "getuid"):
        # Another user could create this folder first, and the code in it gets run. So it is used
        # only if we own it and nobody else has access.
        private = Path(tempfile.gettempdir()) / f"ecoepi-kernels-{os.getuid()}"
        with contextlib.suppress(OSError):
            private.mkdir(mode=0o700, exist_ok=True)
            if (status := private.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
                yield private


def _writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK) and folder.is_dir()


def _load(subject: str, namespace: Callable[[], Mapping[str, Any]]) -> Library:
    with _compiling:
        if subject not in _loaded:
            name = hashlib.sha256(f"{subject} {_toolchain()}".encode()).hexdigest()[:32]
            folder = next(filter(_writable, _cache_folders()), None)
            build = functools.partial(_build, namespace)
            header, code = (_cached(folder / name, build) if folder else build()).split(b"\n", 1)
            symbols, tables_row, block_rows, tapes = json.loads(header)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            addresses = {key: engine.get_function_address(name) for key, name in symbols.items()}
            tapes = {key: np.array(tape) for key, tape in tapes.items()}
            _loaded[subject] = Library(addresses, tables_row, block_rows, tapes, engine)
        return _loaded[subject]


def _cached(path: Path, build: Callable[[], bytes]) -> bytes:
    def read() -> bytes | None:
        stored = path.read_bytes() if path.exists() else b""
        return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None

    if content := read():
        return content
    with taking_turns(path):
        if not (content := read()):
            content = build()
            with contextlib.suppress(OSError), replacing(path) as aside:
                aside.write_bytes(hashlib.sha256(content).digest() + content)
    return content


def _hide_all_but(module: Any, symbols: Collection[str]) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in symbols:
            value.linkage = "internal"


def optimised_module(namespace: Mapping[str, Any]) -> tuple[Any, dict[str, str]]:
    """The LLVM module of the functions in SIGNATURES, and their symbols."""
    from ecoepi.solver.simd.assembly import ASSEMBLY, translate

    module, symbols = llvm.parse_assembly(""), {}

    def link(symbol: str) -> None:
        part = llvm.parse_assembly(ASSEMBLY[symbol])
        _hide_all_but(part, [symbol])
        module.link_in(part)

    for name, signature in namespace["SIGNATURES"].items():
        entry = translate(namespace[name], signature.args, True, signature.return_type)
        symbols[name] = entry.fndesc.llvm_cfunc_wrapper_name
        link(symbols[name])
    while wanted := [f.name for f in module.functions if f.is_declaration and f.name in ASSEMBLY]:
        for symbol in wanted:
            link(symbol)
    _hide_all_but(module, symbols.values())
    module.data_layout = str((machine := target_machine()).target_data)
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_vectorization = options.slp_vectorization = False  # the lanes are vectors already
    builder = llvm.create_pass_builder(machine, options)
    passes = builder.getModulePassManager()
    # These further passes find that no entry raises an exception, and so drop the calls into
    # Python that numba adds for exceptions.
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, builder)
    return module, symbols


@contextlib.contextmanager
def _own_settings() -> Iterator[None]:
    from numba.core import config

    settings: Any = config
    settings.reload_config()
    theirs = {name: vars(config)[name] for name in NUMBA_SETTINGS}
    vars(config).update(NUMBA_SETTINGS, OPT=type(theirs["OPT"])(NUMBA_SETTINGS["OPT"]))
    thresholds = gc.get_threshold()
    gc.set_threshold(0)  # numba makes millions of objects, and collecting frees few of them
    try:
        yield
    finally:
        vars(config).update(theirs)
        gc.set_threshold(*thresholds)


def _build(namespace: Callable[[], Mapping[str, Any]]) -> bytes:
    with _own_settings():
        source = namespace()
        module, symbols = optimised_module(source)
    outside = [f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."]
    if outside:
        raise RuntimeError(f"The kernel must stand alone, but it calls {', '.join(outside)}.")
    rows = [source.get(name, 0) for name in ("TABLES_ROW", "BLOCK_ROWS")]
    header = json.dumps([symbols, *rows, source.get("TAPES", {})]).encode()
    return header + b"\n" + bytes(target_machine().emit_object(module))
