"""From the experiments on all faces at one point, to the ways in which the system can end.

In the long run a system is near a community that no absent species can invade, or else near a
cycle of communities that replace each other. See Hening and Nguyen (arXiv:1704.06984), Hening,
Nguyen and Schreiber (arXiv:2004.00535), and Hofbauer and Schreiber (arXiv:2203.03773).

Sets of states are whole numbers, with a bit for each state.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

from ecoepi.analysis.evidence import Reading


@dataclass(frozen=True)
class End:
    """A community in which the system may end, as far as the evidence can tell.

    `present`, `gone` and `steady` are sets of states. A species that is in neither `present` nor
    `gone` is in doubt in this end.
    """

    slot: int
    voice: int  # the slot of the experiment that measures this end best
    present: int
    gone: int
    steady: int = 0
    witnesses: tuple[int, ...] = ()  # the slots of other experiments that disagree with this one

    def is_sure_of(self, states: int) -> bool:
        """Whether each of the states is either gone or steady in this end."""
        return not states & ~(self.gone | self.steady)


def heir(readings: Sequence[Reading], slot: int) -> int:
    """The slot of the face that an experiment is approaching, which is `slot` if it loses nobody.

    Two estimates must agree: a resident is lost only if it wanes here, and also declines when it is
    rare on the face that it would leave behind. An overtaken resident is exempt, because its two
    estimates do not measure the same thing.
    """
    own = readings[slot]
    lost = own.wanes & ~_left_to_chance(own)
    while (other := _largest_face(readings, own.absent, lost)) != slot:
        newly = readings[other].absent & ~own.absent
        if not (doubted := newly & ~readings[other].declines & ~own.overtaken):
            break
        lost &= ~(doubted & readings[other].invades or doubted)
    return other


def _left_to_chance(own: Reading) -> int:
    """The residents that may be absorbed at 0, but may also escape that.

    A run cannot decide their fate, because its few paths can all go the same way by chance.
    """
    return own.may_sink & ~own.sinks


def comes_apart(readings: Sequence[Reading], slot: int, homeless: int) -> int:
    """The residents that are absorbed at 0 in the end, however long they hold on.

    The equations must say so, and a run in which they are rare must agree. What the equations say
    may rest on another resident. So the result is empty if a homeless resident is dying, since
    there is no experiment without that species.
    """
    own = readings[slot]
    if (own.unfed | own.touched_zero) & homeless:
        return 0
    larger = (other for other in readings if not own.absent & ~other.absent)
    return own.sinks & functools.reduce(operator.or_, (other.declines for other in larger))


def _largest_face(readings: Sequence[Reading], absent: int, lost: int) -> int:
    """The slot of the largest face whose absent species are `absent` and any of `lost`."""
    fitting = (
        slot
        for slot, other in enumerate(readings)
        if not absent & ~other.absent and not other.absent & ~(absent | lost)
    )
    return max(fitting, key=lambda slot: readings[slot].absent.bit_count())


def end_of(readings: Sequence[Reading], slot: int, species: int, homeless: int) -> End | None:
    """The end that the experiment in `slot` stands for.

    It is None if the experiment's community is invaded, comes apart, or has no bounded state. The
    `homeless` species are absent from no face, so only their own fall can show that they die out.
    """
    own, voice = readings[slot], heir(readings, slot)
    if comes_apart(readings, slot, homeless):
        return None
    if not own.sound:
        if own.overflowed and slot:
            return None
        return End(slot, slot, species & ~own.absent & ~own.may_sink if slot else 0, 0)
    after = readings[voice]
    if own.invades or after.invades & ~own.declines or after.absent & own.overtaken:
        return None
    doubted = own.falls | own.touched_zero | (own.unfed & homeless) | after.may_sink
    present = species & ~after.absent & ~doubted
    if after.invades & ~own.absorbed:
        return End(slot, slot, present, 0, witnesses=(voice,))
    gone = after.declines | own.declines | own.vanished | (own.falls & homeless)
    gone &= ~_left_to_chance(own)
    witness = _largest_face(readings, own.absent, own.falls)
    witnesses = (witness,) if own.falls & ~gone else ()
    return End(slot, voice, present, gone, own.steady & ~after.absent & ~doubted, witnesses)


def is_permanent(readings: Sequence[Reading], end: End, concerned: int) -> bool:
    """Whether a community recovers from the loss of any of its `concerned` members.

    If it does not, noise will sooner or later take it apart, however long it holds on.
    """
    absent = readings[end.voice].absent
    return all(
        other.invades & missing
        for other in readings
        if not absent & ~other.absent and (missing := other.absent & ~absent & concerned)
    )
