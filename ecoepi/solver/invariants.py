"""What is always true of the solver's numbers. `tests/solver/test_invariants.py` checks each.

A population can fall far below the smallest float, so a species is kept as a mantissa times
2^exponent. The equations are evaluated in one of two ways.

*Extended-range* arithmetic (`extended.py`) gives every intermediate value an exponent of its own.
It is plain floating point without its limits of range, it has a true 0, and it is the definition of
what is right. It is also slow.

*Scaled* arithmetic (`scaled.py`) moves all exponents into constants, which change only when a
species is rescaled. It is as fast as ordinary arithmetic, and knows when it cannot be trusted.

1. Every exponent is a whole number.
2. A species' mantissa is positive. It is within MANTISSA_BITS of 1 after a rescaling, and within
   ROAMING_BITS at all times. A variable is its mantissa, and has the exponent 0.
3. A species is exactly 0 if, and only if, its exponent is below ABSENT.
4. Scaled arithmetic is used only where no constant exceeds 2^CEILING_BITS, no product of
   factors exceeds 2^PRODUCT_BITS, and no divisor is 0. Then nothing overflows unseen, and whatever
   underflows is too small to be multiplied back into sight. Elsewhere extended-range arithmetic is
   used.
5. So the two agree to rounding error, and no result depends on how a value is divided between
   its mantissa and its exponent.
6. What happens to a lane depends on that lane alone, and never on the others in its block.
"""

MANTISSA_BITS = 24
ROAMING_BITS = 60  # a mantissa moves by at most one bit a step, for the 32 steps to a rescaling
CEILING_BITS = 200
PRODUCT_BITS = 400
FLOOR_BITS = -900  # a smaller constant is made 0, because subnormal numbers are slow

# ZERO is the exponent of a species at 0, any exponent below ABSENT counts as 0, and RARE is added
# to the exponent of a species that a community run holds rare. The three are so far apart that no
# power or product confuses them.
ZERO, ABSENT, RARE = -(2.0**44), -(2.0**36), -(2.0**28)
NOTHING = -(2.0**60)  # the exponent of an extended-range 0; that of an infinity is its negative

WAKING_BITS = -(2.0**18)  # a smaller inflow, of about 1e-79000, leaves a species at 0
LARGEST_EXPONENT = 900.0  # of a rate or a variable, which are plain floats; it is about 1e270
BLOWN_UP = -RARE / 4  # the exponent of a species that can no longer be told from infinity
