"""The CPU that kernels are compiled for."""

import contextlib
import functools
import os

import llvmlite.binding as llvm


@functools.cache
def cpu() -> tuple[str, str]:
    """Its name and features. numba's own variables choose another CPU than this one."""
    name, host = os.environ.get("NUMBA_CPU_NAME"), ""
    if not name:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
            host = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", host)


def best_lanes() -> int:
    """More lanes hide more waiting, until their values no longer fit the registers."""
    return 16 if "+avx512f" in cpu()[1].split(",") else 8
