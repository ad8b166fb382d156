"""The instructions of a tape, which is a program for wide arithmetic.

A tape is an array of floats: the number of instructions, the number of outputs, three floats for
each instruction, and the instructions whose results are the outputs. An instruction is its code
and two operands. Those of an operation are the numbers of earlier instructions.
"""

from enum import IntEnum

HEADER = 2
COPIES = 8  # of the tape's results, at most; `indeterminate.py` says what they are for


class Op(IntEnum):
    NUMBER = 0  # its operands are a mantissa and an exponent
    LENGTH = 1
    NOISE = 2  # its operand is a channel
    STATE = 3
    TIME = 4
    PARAMETER = 5
    ADD = 6
    MULTIPLY = 7
    DIVIDE = 8
    POWER = 9
    MIN = 10
    MAX = 11
    EXP = 12
    EXPM1 = 13
    LOG = 14
    LOG1P = 15
    SIN = 16
    COS = 17
    ABS = 18
    SIGN = 19
