"""A rule writes its stamp last: the settings it ran with, what it wrote, and its messages."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecoepi.workflow.snapshot import EXTRAS

STUDY_RULES = list(EXTRAS)


def stamp_path(results: Path, rule: str, study: str) -> Path:
    return results / study / ".done" / f"{rule}.json"


def read_stamp(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return {}


def drawn_from(study: Mapping[str, Any]) -> dict[str, Any]:
    """Pick from a rule's settings for one study what the figures need, and the stores lack."""
    settings = {k: v for k, v in study["settings"].items() if k in ("analyses", "captions")}
    return {"model": study["model"], "settings": settings}


def study_messages(results: Path, study: str, kind: str) -> list[str]:
    """Collect the "findings", "warnings" or "notes" of all of a study's rules."""
    stamps = (read_stamp(stamp_path(results, rule, study)) for rule in STUDY_RULES)
    return [text for stamp in stamps for text in stamp.get(kind, [])]
