"""Find and load a model."""

import functools
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecoepi.errors import InputError, ResultWarning, suggest
from ecoepi.files.document import Document
from ecoepi.files.yaml_reader import read_document
from ecoepi.model.build import build_model
from ecoepi.model.dynamics import noise_commutes
from ecoepi.model.model import Model

BUILTIN = Path(__file__).parent / "builtin"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.yaml"))


def load_model(name_or_path: str | os.PathLike[str]) -> Model:
    """A built-in model by name, or the model in a YAML file.

    Raises InputError with all of the file's mistakes. Warns if a name or a number could be meant
    in two ways, or if the noise does not commute.
    """
    path = find_model(os.fspath(name_or_path), Path())
    model = _read_builtin(path) if path.parent == BUILTIN else read_model(path)
    for message in model_warnings(model):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return model


def model_warnings(model: Model) -> list[str]:
    found = list(dict.fromkeys(model.doubts))
    if not noise_commutes(model.dynamics):
        found.append(
            "the noise does not commute, so Milstein's scheme has strong order 1/2, not 1. "
            "Averages and probabilities still converge with order 1."
        )
    return [f"{model.name}: {text}" for text in found]


def find_model(reference: str, folder: Path) -> Path:
    if reference in builtin_names():
        return BUILTIN / f"{reference}.yaml"
    for spelling in (reference, reference.replace("\\", "/")):
        if os.path.isfile(path := folder / os.path.expanduser(spelling)):  # noqa: PTH111, PTH113
            return path
    raise InputError(
        f'"{reference}" is not a built-in model, and there is no file {folder / reference}.'
        + suggest(reference, builtin_names())
    )


@functools.cache
def _read_builtin(path: Path) -> Model:
    return read_model(path)


def read_model(path: Path) -> Model:
    return build_model(read_document(path), path.stem)


def restore_model(name: str, data: Mapping[str, Any]) -> Model:
    """Rebuild the model that a store or a rule's settings hold."""
    return build_model(Document(name, data), name, stored=True)
