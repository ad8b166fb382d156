"""A rule's stamp says how its outputs were made, and lasts for as long as they do."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecoepi.workflow.snapshot import EXTRAS

STUDY_RULES = list(EXTRAS)


def stamp_path(results: Path, rule: str, study: str) -> Path:
    return results / study / ".done" / f"{rule}.json"


def flag_path(results: Path, rule: str, study: str) -> Path:
    return stamp_path(results, rule, study).with_suffix(".flag")


def read_stamp(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return {}


def stamps_of(folder: Path) -> dict[str, dict[str, Any]]:
    """The stamps in a study's folder, by rule, except those that describe an earlier ensemble.

    Such stamps are left when a run with new settings stops before its end.
    """
    stamps = {rule: read_stamp(stamp_path(folder, rule, "")) for rule in STUDY_RULES}
    ensemble = (stamps["simulate"] or stamps["summarize"]).get("ensemble")
    return {
        rule: stamp for rule, stamp in stamps.items() if stamp and stamp.get("ensemble") == ensemble
    }


def settings_named_in(results: Path) -> dict[str, list[Path]]:
    """For each study's folder among the results, the files of settings that its stamps name."""
    named: dict[str, list[Path]] = {}
    for rule in STUDY_RULES:
        for path in results.glob(f"*/.done/{rule}.json"):
            if name := read_stamp(path).get("settings"):
                named.setdefault(path.parents[1].name, []).append(results / ".workflow" / name)
    return named


def drawn_from(study: Mapping[str, Any]) -> dict[str, Any]:
    """Pick from a rule's settings for one study what the figures need, and the stores lack."""
    settings = {k: v for k, v in study["settings"].items() if k in ("analyses", "captions")}
    return {"model": study["model"], "settings": settings}


def study_messages(folder: Path, kind: str) -> list[str]:
    """Collect the "findings", "warnings" or "notes" of all of a study's rules."""
    return [text for stamp in stamps_of(folder).values() for text in stamp.get(kind, [])]
