"""The instructions of a tape, which is a program for wide arithmetic.

A tape is an array of floats: the number of instructions, the number of outputs, three floats for
each instruction, and the instructions whose results are the outputs. An instruction is its code
and two operands. The operands of an arithmetic operation are the numbers of earlier instructions.
"""

from enum import IntEnum

HEADER = 2
COPIES = 8  # the most copies of a tape that are run; `indeterminate.py` says what they are for


class Op(IntEnum):
    NUMBER = 0  # its operands are a mantissa and an exponent
    LENGTH = 1
    NOISE = 2  # its operand is a channel, or the place of a mark
    MIDDLE = 3
    STATE = 4
    TIME = 5
    PARAMETER = 6
    ADD = 7
    MULTIPLY = 8
    DIVIDE = 9
    POWER = 10
    MIN = 11
    MAX = 12
    EXP = 13
    EXPM1 = 14
    LOG = 15
    LOG1P = 16
    SIN = 17
    COS = 18
    ABS = 19
    SIGN = 20
    STEP = 21
    FLOOR = 22
    TANH = 23
    ERF = 24
