"""Extinction maps, phase diagrams and theorem checks for stochastic eco-epidemic models.

The names in `__all__` are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecoepi.errors import InputError, ResultWarning

if TYPE_CHECKING:
    from ecoepi.api.results import open_results
    from ecoepi.api.running import analyse, simulate, summarize
    from ecoepi.model.reader.load import load_model

__all__ = [
    "InputError",
    "ResultWarning",
    "analyse",
    "load_model",
    "open_results",
    "simulate",
    "summarize",
]

# Each is imported on first use, so that the command line and the workers start quickly.
_MODULES = {
    "analyse": "ecoepi.api.running",
    "load_model": "ecoepi.model.reader.load",
    "open_results": "ecoepi.api.results",
    "simulate": "ecoepi.api.running",
    "summarize": "ecoepi.api.running",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ecoepi' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
