"""Sizes beyond which an input is taken for a mistake, and refused before anything is allocated."""

MAX_STATES = 2_000
MANY_STATES = 300  # from here on a fit is slow enough to deserve a warning
MAX_SPAN = 100_000_000  # steps covered by one call of fit or update
MAX_HORIZON = 1_000_000  # steps from the cutoff
MAX_SENSORS = 150  # in one network
MAX_LAG = 1_000
MAX_PARTICLES = 1_000_000
MAX_CELLS = 200_000_000  # values in one result, such as sample paths
MAX_VALUE = 1e70  # of a reading, and the inverse for the largest one: a filter forms their fourth powers
MIN_X = 1e-150  # of the largest value in a column of X that is not all zero: smaller squares approach underflow
