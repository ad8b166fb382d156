"""Refuse a system if the text beside it says that its noise is not what the equations look like."""

import re
from collections.abc import Iterator

from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import names
from ecoepi.latex.inventory import BROWNIAN, WHITE, WrittenSystem

OTHERWISE = "If that does not apply, copy the equations into a file of their own."
CORRELATED = r"(?<!un)(?<!not )correlated|\\langle ?[BW]|d ?[BW]_\S+ ?d ?[BW]|"
CORRELATED += r"(?<!\w)d? ?[BW]_\S{1,6} ?=[^$,]*[BW]_"
INTENSITY = r"= ?(?!\\delta_)[^=$ ][^=$]{0,20}\\delta ?\( ?[st]"


def caveats(system: WrittenSystem) -> Iterator[str]:
    for pattern, advice in _possible(system):
        if match := re.search(pattern, system.prose):
            yield f'the text beside the equations has "{match[0]}". {advice}. {OTHERWISE}'


def _possible(system: WrittenSystem) -> Iterator[tuple[str, str]]:
    """Yield what the text would say if the reading were wrong, with the way to mend that."""
    noises, used = system.noises.values(), names(*(u.node for u in system.equations.values()))
    if noises:
        yield "fractional Brownian", "Such noise cannot be simulated"
    if not all(map(BROWNIAN.fullmatch, noises)):
        other = r"L.{1,5}vy\b|stable (process|noise|motion)|subordinator|colou?red"
        yield other, "Write dB for a Brownian motion, and a state with its equation for other noise"
    if any(map(WHITE.fullmatch, noises)):
        yield INTENSITY, "Write the noise's intensity into the equations"
    if len(noises) > 1:
        yield CORRELATED, "Write correlated noises as sums of independent ones"
    is_ito = re.search(r"\bIt\W{0,5}[oô]", system.prose) or any(CIRCLE in name for name in used)
    if noises and not is_ito:
        yield "Stratonovich", "Write \\circ before each such noise"
    if system.jumps and not any(jump.compensated for jump in system.jumps.values()):
        yield r"(?<!un)(?<!non-)compensated|\) ?- ?\\\w+ ?\(d", "Write such a measure as \\tilde N"
    if not noises and any(map(WHITE.fullmatch, system.plain_names)):
        yield "white noise", "Write white noise with its time, as in \\xi(t)"
    if not system.switched and any(re.search(r"_(xi|eta|alpha|r)$", k) for k in system.plain_names):
        yield "Markov", "Write a chain with its time, as in a_{\\xi(t)}"
