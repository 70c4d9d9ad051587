"""What a request may ask for. docs/models.md lists these for users."""

MAX_BODY_BYTES = 12 * 1024 * 1024
MAX_NESTING = 12
MAX_REFERENCE_LENGTH = 256

MAX_PATHS = 10**11
MAX_SEED_DIGITS = 300
MAX_TIME_LIMIT = 86_400
MAX_STEPS = 10_000
"""Time steps for Euler and Milstein, and intensity × maturity for the Poisson scheme."""
MAX_ADAPTIVE_STEPS = 32_768
MAX_ADAPTIVE_DRAWS = 2**19
"""The adaptive method's steps, and those times the Brownian motions, as far as it will go by its own choice."""
MAX_PILOT_GAPS = 2048
"""Intensity × maturity, as far as the pilot will go."""

MAX_YEARS = 100
MAX_AMOUNT = 1e15
MAX_VOLATILITY = 5
MAX_RATE = 1
MAX_FORWARD_RATE = 10

MAX_FACTORS = 8
MAX_ASSETS = 50
MAX_SCHEME_ASSETS = 32
"""Under the Poisson scheme. A kernel for 50 takes a minute to compile, which is half a worker's task timeout."""
MAX_GAMMA_ASSETS = 16
MAX_GREEK_ENTRIES = 16_384
MAX_BUMPED_ENTRIES = 512
"""The entries of one Greek that no adjoint gives."""
MAX_DIFFERENTIATED_SIZE = 2000
"""The terms of a custom payoff with Greeks, counted as a script's are."""
MAX_PARAMETER_TEXT = 400_000
"""For the Greek of a custom model's parameters: their number × the characters of the model and the product."""
MAX_DATES = 4096
MAX_COVARIANCES = 160_000
"""Observation dates × assets², the size of a Gaussian sampler's tables."""
MAX_PILLARS = 512
MAX_GRID_TIMES = 256
MAX_GRID_SPOTS = 512
MAX_GRID_VALUES = 131_072
"""Over all the volatility grids of a request."""
MAX_DIVIDENDS = 512
MAX_DIVIDEND_FRACTION = 0.99

MAX_LINES = 1000
MAX_BOOK_DATES = 260_000
"""Over all the lines of a book. Their other lists of numbers count too."""
MAX_BOOK_TEXT = 500_000
"""Characters over all the products of a book, which are mostly those of its scripts and formulas."""
MAX_BOOK_GREEKS = 8000
"""Lines × the entries of the Greeks."""
MAX_BOOK_STRUCTURES = 128
MAX_WATCHED_STRUCTURES = 32
"""Payoffs that differ in more than their numbers: those on shared paths, and those monitored continuously."""

MAX_QUOTES = 50_000
MAX_EXPIRIES = 128
MAX_REQUEST_QUOTES = 100_000
MAX_REQUEST_EXPIRIES = 512
"""The quotes and the expiries over all the assets of a request."""
MAX_REPORTED_QUOTES = 4096
"""The quotes of one asset, for a price's result to list each of them."""
MAX_SHEET_BYTES = 32 * 1024 * 1024
MIN_EXPIRY = 1e-4
MIN_QUOTED_VOLATILITY = 1e-3

MAX_PARAMETERS = 256
MAX_NAME_LENGTH = 64
MAX_EXPRESSION_LENGTH = 20_000
MAX_MODEL_TEXT = 50_000
"""Characters over all the expressions of a model."""
MAX_EXPRESSION_DEPTH = 48
MAX_CONSTANT = 1e100

MAX_EVENTS = 4096
MAX_TURNS = 20_000
"""The dates of all the events of a script."""
MAX_SCRIPT_TEXT = 250_000
MAX_SCRIPT_VARIABLES = 128
MAX_SCRIPT_NESTING = 24
MAX_ROUTINES = 64
"""Events that differ in more than their numbers."""
MAX_SCRIPT_SIZE = 2000
"""The statements, operations, names and numbers of those, which are what is compiled."""
MAX_SCRIPT_WORK = 250_000
"""A script's size counted once for each date, which is what a path costs."""
MAX_CASH_FLOWS = 512

MAX_CHOICES = 16
"""A script's `exercise` or `redeem` statements on one date."""
MAX_RULE_INPUTS = 64
"""What an exercise rule sees besides its lead: about one for each asset, hidden factor and variable."""
MAX_RULE_TERMS = 32_768
MAX_RULE_NUMBERS = 2**18
"""Its terms × its dates; and its coefficients, which every chunk carries."""
MAX_AMERICAN_PERIODS = 2048
