"""Bounds on input, far above real use, so that a mistake or a hostile file is refused quickly."""

FILE_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000  # with aliases expanded
BRACKET_DEPTH = 50
EXPRESSION_DEPTH = 200
EXPRESSION_SIZE = 5_000  # numbers, names and operations, with definitions written out
EXPONENT = 100  # nested powers multiply
STATES = 50
NOISES = 50
JUMPS = 50
MARKS = 8  # of one jump
CHOICES = 64  # of one mark
REGIMES = 32
EVENTS_IN_A_STEP = 100  # on average, of one kind
DELAYS = 50  # pairs of a state and a delay
DELAY_STEPS = 100_000  # in the longest delay, for each of which the past is kept
AXES = 16
POINTS = 10_000_000
PATHS = 1_000_000
STEPS = 10**10
TIME_POINTS = 100_001
TRAJECTORY_VALUES = 50_000_000  # at one point
REFINE = 20
SETTLE = 10  # each round costs four times the one before
ANALYSED_POINTS = 500
UNCHECKED_DISK_BYTES = 10**9  # a study that needs more must fit the free space
