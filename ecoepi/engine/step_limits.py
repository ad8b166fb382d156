"""The sizes at which one kind of step gives way to another. All are changes of ln x in one step.

The kernel's loop and the driver must agree on them. Whatever the loop accepts, the driver takes
as a plain step with the same arithmetic, so it does not matter to a path which of them took it.
"""

import math

from ecoepi.engine.layout import CHUNK

CALM_STEP = 0.2  # up to this, a step is taken without any further look
FAST_DRIFT = 0.25  # a step that is not calm is implicit if its drift, or a slope, is above this
LARGE_STEP = 0.5  # a step is halved if its noise takes it beyond this
LARGE_EXACT_STEP = 2.0  # or beyond this, if that noise is integrated exactly

# A path can cross the threshold between two steps only if one of them ends within this factor.
NEAR = math.exp(2.5)
# A species this far above its threshold cannot come near it in a chunk of calm steps.
CALM_HEADROOM = math.ceil(NEAR * (1 - CALM_STEP) ** -CHUNK)
