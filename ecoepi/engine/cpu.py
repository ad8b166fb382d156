"""The CPU that kernels are compiled for."""

import contextlib
import functools
import os

import llvmlite.binding as llvm


@functools.cache
def cpu() -> tuple[str, str]:
    """The CPU's name and features. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES override the host's."""
    name, host = os.environ.get("NUMBA_CPU_NAME"), ""
    if not name:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
            host = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", host)


def best_lanes() -> int:
    """The number of lanes that is fastest on this CPU.

    More lanes hide more of the instructions' latency, until their values no longer fit the
    registers.
    """
    return 16 if "+avx512f" in cpu()[1].split(",") else 8
