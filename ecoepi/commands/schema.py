"""ecoepi schema"""

import json

from ecoepi.model.schema import ModelFile
from ecoepi.study.schema import StudyFile


def schema_text(kind: str) -> str:
    """The JSON Schema of a study or model file, made from the classes that validate the files."""
    schema = (StudyFile if kind == "study" else ModelFile).model_json_schema()
    return json.dumps(
        {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=2
    )


def main(kind: str) -> None:
    print(schema_text(kind))
