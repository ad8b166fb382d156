"""One study's keys, merged with the defaults, and where in the file each was written."""

from pathlib import Path

from ecoepi.errors import suggest
from ecoepi.files.document import Document, Key
from ecoepi.model.model import Model
from ecoepi.model.reading import mapping_at
from ecoepi.model.starts import NEGATIVE_SPECIES, OWN_CONSTANT, uses_own_constant
from ecoepi.study.schema import StudyEntry

DESIGNS = ("sweep", "sample", "table")  # the ways to choose points; a study uses one


class Keys:
    def __init__(
        self, document: Document, key: Key, own: StudyEntry, defaults: StudyEntry, folder: Path
    ) -> None:
        """Paths are relative to `folder`."""
        self.document, self.key, self.own, self.defaults = document, key, own, defaults
        self.folder = folder
        given = {name: getattr(own, name) for name in own.model_fields_set}
        if not given.keys().isdisjoint(DESIGNS):
            given = {name: getattr(own, name) for name in DESIGNS} | given
        self.entry = defaults.model_copy(update=given | {"set": defaults.set | own.set})

    def place(self, name: str, *rest: str) -> Key:
        """Say where a value was written: in this study, or in the defaults."""
        inherited = name in self.defaults.model_fields_set - self.own.model_fields_set
        if name == "set":
            inherited = rest[0] not in self.own.set
        return (*(("defaults",) if inherited else self.key), name, *rest)

    def usable(self, *names: str) -> bool:
        places = [(*key, name) for key in (self.key, ("defaults",)) for name in names]
        return not any(map(self.document.is_rejected, places))

    def reject(self, message: str, name: str, *rest: str) -> None:
        self.document.reject(self.place(name, *rest), message)

    def written(self, *key: str) -> object:
        """Return a setting as it was typed. An axis comes without the names that it sets."""
        value = mapping_at(self.document.data, self.place(*key)[:-1]).get(key[-1])
        return [v for k, v in value.items() if k != "sets"] if isinstance(value, dict) else value

    def check_value(self, model: Model, name: str, lowest: float, *key: str) -> None:
        if name not in model.defaults:
            self.document.report(self.place(*key), unknown_name(model, name))
            self.document.rejected.add(self.place(*key))
        elif uses_own_constant(self.written(*key), model.words.own):
            self.reject(OWN_CONSTANT, *key)
        elif name in model.species and lowest < 0:
            self.reject(NEGATIVE_SPECIES, *key)


def unknown_name(model: Model, name: str) -> str:
    return f'{model.name} has no parameter or state "{name}".' + suggest(name, model.defaults)
