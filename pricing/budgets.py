"""Every allowance of work in the engine, in one table.

All are nominal seconds, which are counted from a kernel's operations and never read from a clock. So a plan, and with
it a result, is the same on a fast machine and on a slow one.
"""

# A whole run.
DEFAULT_RUN = 10.0
"""For a request that names neither paths nor a target."""
LONGEST_RUN = 3600.0
PATIENCE = 2.0
"""Spent in the hope that a doubt about the price will clear."""
GREEK_PATIENCE = 10.0
"""The patience for Greeks that have paths of their own, each of which costs several of the price's."""

# Its chunks.
FIRST_CHUNK = 0.001
CHUNK = 0.1
DIGEST_ROW = 1e-4
"""A chunk takes at least this long for each row of a digest, which is ten times what it costs to pass that row on."""
BLOCK = 0.004
"""The most that one block of every replicate, which is the smallest chunk, should cost."""
POOLED_BLOCK = 0.1
"""The same where a block's paths are pooled, which saves little in a small one."""
BETWEEN_CHECKPOINTS = 0.05
"""How long kernels run before the work can be stopped or put aside."""

# The pilot.
TRIAL = 0.02
STEPPED_TRIAL = 0.04
"""A trial with more time steps takes fewer points, so as to cost about this."""
STEP_SEARCH = 1.0
"""The work of one trial, past which no more steps are tried against an overflow or against noise."""
PROFILE_TRIAL = 0.1
"""The intensity's profile is reshaped only while a trial costs less than this."""
STRETCH_TRIAL = 0.002
"""A stretch gains as trials grow, so it is chosen again while they cost less than this."""
INTENSITY_SEARCH = 0.5
"""The work after which the pilot stops looking for a higher intensity."""
TAIL_SEARCH = 2.0
"""For finding where a far tail holds the value."""
RUN_WORTH_CONDITIONING = 0.01
"""The work of a run that can repay one more kernel and one more trial."""

# A book.
LINES_TRIAL = 0.25
FAR_LINES = 5.0
"""What the lines that need paths of their own may add to a run, however cheap the rest are."""

# Early exercise.
FIRST_RULE = 0.5
"""For the first rule's fit, and again for the fewest paths of its gap. Each better rule has four times as much."""
RULE_DATE = 2.0
"""The most for one date's regression, for any rule."""
FEWEST_GAP_PATHS = 8.0
"""The most that those paths may cost, for any rule."""
GAP_TRIAL = 0.4
PATIENT_AMERICAN = 10.0
"""An American that is allowed more work than this may have more than the usual number of dates."""
