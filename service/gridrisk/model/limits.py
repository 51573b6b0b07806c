"""The largest request that the service takes, set well above real systems."""

MAX_MESSAGE_BYTES = 1 << 30
MAX_STEPS = 10_000_000  # over all weather years
MAX_UNITS = 1_000_000
MAX_GRID_POINTS = 4_000_000
MAX_LEVELS = 101  # of one uncertainty, or of one list of quantiles
# These keep every product and quotient of inputs finite.
MAX_MAGNITUDE = 1e12
MIN_MAGNITUDE = 1e-30
