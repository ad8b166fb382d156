"""Take over results that have no ledger, such as those of the first release.

A file is ecoepi's if it has one of ecoepi's names and is no newer than its rule's stamp. A copied
folder may have lost its times. Then nothing can tell, and the files are moved to `earlier/`.
"""

import re
from pathlib import Path

from ecoepi.workflow.ledger import Ledger, files_of, fingerprint
from ecoepi.workflow.outputs import items_in, unused_name
from ecoepi.workflow.stamps import stamp_path

MEASURE = "extinction_probability|time_average|growth_rate|invasion_rate"
AT_A_POINT = "paths|time_averages|moments|survival|phase_portrait|end_states|density"
OUR_NAMES = re.compile(
    rf"figures/(phase_diagram|({MEASURE})(_\d+_\w+)?|({AT_A_POINT})(_\d+)?)\.(png|pdf)"
    r"|counterexamples/(model|against_\w*)\.yaml"
    r"|analyses/(equilibria\.csv|gaussian\.json|distribution\.zarr)"
    r"|[^/]+"
)
LATER_RULES = (
    "rank_sensitivities",
    "audit_theorems",
    "draw_audit",
)  # these rules have always had a ledger
EARLIER = "earlier"
# Two rules never end this close together, and copying two stamps never takes this long.
LEAST_SECONDS_APART = 0.2


def times_are_original(folder: Path) -> bool:
    """Whether the files in a study's folder still have the times at which the rules wrote them."""
    stamps = [stamp_path(folder, rule, "") for rule in ("simulate", "summarize")]
    if not all(stamp.exists() for stamp in stamps):
        return False
    first, second = (stamp.stat().st_mtime for stamp in stamps)
    return abs(second - first) > LEAST_SECONDS_APART


def adopt(ledger: Ledger, trust_times: bool) -> list[str]:
    """Fill a ledger that was missing. Returns the new names of any items moved aside."""
    folder, moved = ledger.folder, []
    stamp = stamp_path(folder, ledger.rule, "")
    dated = trust_times and stamp.exists()
    found = [] if ledger.rule in LATER_RULES else list(items_in(folder, ledger.rule))
    for name in filter(OUR_NAMES.fullmatch, found):
        item = folder / name
        if not dated:
            aside = f"{EARLIER}/{name}" if ledger.rule != "write_report" else name
            aside = unused_name(folder, aside, EARLIER) if (folder / aside).exists() else aside
            (folder / aside).parent.mkdir(parents=True, exist_ok=True)
            item.rename(folder / aside)
            moved.append(aside)
        elif all(
            path.lstat().st_mtime_ns <= stamp.stat().st_mtime_ns for path in files_of(item).values()
        ):
            ledger.items[name] = fingerprint(item)
    ledger.save()
    return moved
