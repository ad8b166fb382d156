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
    DT = 4
    STATE = 5
    TIME = 6
    PARAMETER = 7
    ADD = 8
    MULTIPLY = 9
    DIVIDE = 10
    POWER = 11
    MIN = 12
    MAX = 13
    EXP = 14
    EXPM1 = 15
    LOG = 16
    LOG1P = 17
    SIN = 18
    COS = 19
    ABS = 20
    SIGN = 21
    STEP = 22
    FLOOR = 23
    TANH = 24
    ERF = 25
