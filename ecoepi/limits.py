"""Bounds on input, far above real use, so that a mistake or a hostile file is refused quickly."""

FILE_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000  # with aliases expanded
BRACKET_DEPTH = 50
EXPRESSION_CHARACTERS = 200_000
EXPRESSION_DEPTH = 200
EXPRESSION_SIZE = 5_000  # numbers, names and operations, with definitions written out
# The depth of integrals or roots, where each depends on the variable of the one around it.
NESTED_INTEGRALS = 2
EXPONENT = 100  # the exponents of nested powers are multiplied together
LATEX_TOKENS = 300_000  # in a file; its macros may expand to as many again
LATEX_FORMULA = 20_000  # tokens in one display
STATES = 50
NOISES = 50
JUMPS = 50
MARKS = 8  # of one jump
CHOICES = 64  # of one mark
REGIMES = 32
EVENTS_IN_A_STEP = 100  # on average, of one kind
DELAYS = 50  # pairs of a state and a delay
DELAY_STEPS = 100_000  # steps in the longest delay; the past is kept for each of them
AXES = 16
POINTS = 10_000_000
SAMPLED_NAMES = 200
LABELS = 100  # further columns of a table that are carried to the results
TABLE_BYTES = 100_000_000
SAMPLED_VALUES = 50_000_000  # points times names, in a sample or a table
AUDIT_POINTS = 100_000  # for each theorem
PATHS = 1_000_000
STEPS = 10**10
TIME_POINTS = 100_001
TRAJECTORY_VALUES = 50_000_000  # at one point
REFINE = 20  # rounds of boundary bisection
SETTLE = 10  # further rounds for open answers; each costs four times the one before
ANALYSED_POINTS = 500
UNCHECKED_DISK_BYTES = 10**9  # a study that needs more must fit the free space
