"""How much of a difference is put down to floating point. All but SMALLEST are relative.

A tolerance that belongs to one method, such as the error of a step, is defined beside that method.
"""

LAST_BITS = 1e-14  # what a few operations may lose
CANCELLED = 1e-13  # a sum that is below this share of its terms is what is left of their rounding
ROUNDING = 1e-12  # what a whole formula may lose, so two values that are this near are equal
# What a long calculation may lose, or a user who types ten digits. It is also how near a count
# that was worked out in floats must come to a whole number to be that number.
NEARLY_EQUAL = 1e-9
SMALLEST = 1e-300  # stands in for 0 in a divisor or a logarithm; floats lose digits soon below it
