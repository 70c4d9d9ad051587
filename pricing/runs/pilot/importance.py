"""Where the leading draws are centred, for a payoff whose value lies far out in a tail.

Most points are moved to where |payoff| × density peaks, and weighted back (Glasserman, Heidelberger and Shahabuddin,
1999). The rest stay, so that no weight is large and nothing near the middle is lost.
"""

import math

import numpy as np

from pricing import budgets, limits
from pricing.kernels.batch import Batch, Call, Term
from pricing.kernels.compiler import compile_program
from pricing.kernels.draws import UNIFORM_REACH
from pricing.kernels.importance import ImportanceSampled, Probe
from pricing.kernels.lowering import BLOCK
from pricing.methods.base import PAYOFF_COLUMN
from pricing.runs.pilot import intensity
from pricing.runs.pilot.trial import HEAVY, Attempt, Trial
from pricing.runs.plan import ImportanceShift, Tuning
from pricing.statistics.peaks import CLOUD, Peak, find_peaks, log_total
from pricing.statistics.reliability import FEWEST_PAYING_PATHS, path_share
from pricing.statistics.tally import PAYOFF, REPLICATES, Reals

SLOTS, UNMOVED_SLOTS = 64, 16
"""Points are shared out among the centres in this many parts, of which so many stay at the origin."""
_DIMENSIONS = 16
"""How many draws may be moved, or one for each underlying if that is more."""
_RARE = 1 / 200
_SPREAD = 8.0
"""The payoff's variance over its squared mean. An option at the money has about 2."""
_FAR = 1.5
"""Standard deviations. A nearer peak is sampled well as it is."""
_NEGLIGIBLE = math.log(1e-7)
_CONCENTRATED = 0.2
"""A share of the variance in one path."""


def suspected(trial: Trial) -> bool:
    """Whether the value may lie where these points hardly go. Other requests are spared the search."""
    tally, claim = trial.tally, trial.problem.base.claim
    if trial.traits.certain or not tally.finite:
        return False
    if _is_rare(trial) or claim.outgrows_spots:
        return True
    cancelled = not (claim.bounded or trial.has_tail)
    spread = tally.squares[PAYOFF] > _SPREAD * tally.paths * tally.means[PAYOFF] ** 2
    # With no known forward to miss, nothing else would show a tail that is lost.
    unguarded = trial.has_tail and not trial.problem.has_control
    return bool(spread and not cancelled and (unguarded or path_share(tally, PAYOFF) > HEAVY))


def choose(given: Trial, attempt: Attempt) -> Trial:
    """A trial around the peaks, if any that matters is far out; else the given one."""
    surface = _Surface(given)
    if not surface.dimensions:
        return given
    peaks = find_peaks(surface.log_size, surface.dimensions, budgets.TAIL_SEARCH / given.path_seconds, surface.rng)
    peaks = [peak for peak in peaks if peak.log_mass > log_total(peaks) + _NEGLIGIBLE]
    if all(np.linalg.norm(peak.centre) < _FAR for peak in peaks) or any(map(surface.is_cut_off, peaks)):
        return given
    moved = attempt(_with_closer_times(given, given.tuning.but(shifts=share_out(peaks))), given.tally.points)
    return moved if moved.tally.finite else given


def confirm(trial: Trial, unmoved: Trial) -> Trial:
    """Go back if a rare payoff is still too wild around its peaks. Part of its value then rests on draws that cannot
    be moved, and a run that is sure to be flagged is better than one that may pass too low."""
    if not trial.tuning.shifts:
        return trial
    wild = _is_rare(trial) or path_share(trial.tally, PAYOFF) > _CONCENTRATED
    return unmoved if not trial.tally.finite or (wild and _is_rare(unmoved)) else trial


def share_out(peaks: list[Peak]) -> tuple[ImportanceShift, ...]:
    """A slot for each peak, and the rest by mass. The heaviest comes first, and takes what rounding leaves."""
    spare, total = SLOTS - UNMOVED_SLOTS - len(peaks), log_total(peaks)
    slots = [1 + int(spare * math.exp(peak.log_mass - total)) for peak in peaks]
    slots[0] += SLOTS - UNMOVED_SLOTS - sum(slots)
    centres = np.round([peak.centre for peak in peaks], 2)
    centres = centres[:, : np.flatnonzero(centres.any(axis=0))[-1] + 1]
    moved = [ImportanceShift(slots=count, centre=centre) for count, centre in zip(slots, centres.tolist(), strict=True)]
    return (*moved, ImportanceShift(slots=UNMOVED_SLOTS, centre=(0.0,) * centres.shape[1]))


def _with_closer_times(given: Trial, tuning: Tuning) -> Tuning:
    """With Poisson times close enough for the drift to move a step by under a deviation. Corrective weights are
    polynomials in the steps, and otherwise grow too skewed for a trial to show."""
    if not (tuning.intensity and intensity.is_free(given)):
        return tuning
    gaps = min(tuning.distance**2, limits.MAX_PILOT_GAPS / 2)
    least = 2.0 ** math.ceil(math.log2(max(gaps, 1) / given.problem.product.maturity))
    return tuning.but(intensity=max(tuning.intensity, least))


def _is_rare(trial: Trial) -> bool:
    paying = trial.tally.nonzero[PAYOFF] / trial.tally.paths
    paths = max(trial.problem.simulation.paths or math.inf, 16 * REPLICATES)
    return bool(paying < max(_RARE, 2 * FEWEST_PAYING_PATHS / paths))


class _Surface:
    """The payoff as a function of the leading draws. The later ones stay random."""

    def __init__(self, trial: Trial) -> None:
        problem = trial.problem
        programs = problem.method.programs(problem.base, (), trial.tuning.discretisation)
        self._programs = [(program, columns) for program, columns in programs if PAYOFF_COLUMN in columns]
        most = max(_DIMENSIONS, len(problem.base.grid.process.spots))
        self.dimensions = min(programs[0][0].sobol_dimensions, most)
        self.rng = np.random.default_rng(problem.simulation.seed)

    def log_size(self, points: Reals) -> Reals:
        blocks = np.split(points, len(points) // BLOCK)
        sizes = [self._sizes(block, UNIFORM_REACH, f"probe {self.rng.integers(2**62)}") for block in blocks]
        with np.errstate(divide="ignore"):
            return np.log(np.concatenate(sizes))

    def is_cut_off(self, peak: Peak) -> bool:
        """Whether the payoff still changes with a draw that is taken as uniform, close to where those end."""
        if np.abs(peak.centre).max() < UNIFORM_REACH - 4:
            return False
        noise = self.rng.standard_normal((CLOUD, self.dimensions))
        whole, cut = (self._sizes(peak.centre + noise, UNIFORM_REACH - less, "cut") for less in (0.0, 0.7))
        weights = np.exp(-noise @ peak.centre)
        return bool(np.abs(whole - cut) @ weights > 1e-5 * (whole @ weights))

    def _sizes(self, block: Reals, uniform_reach: float, key: str) -> Reals:
        """0 where the path overflows: the search goes much farther out than the value may lie."""
        calls = [
            Call(
                compile_program(ImportanceSampled(program, Probe(block, uniform_reach))),
                len(columns),
                [Term(columns.index(PAYOFF_COLUMN), 0, 1.0)],
            )
            for program, columns in self._programs
        ]
        values = Batch(calls, [0.0], use_sobol=False, stretched=0).values(key)[0]
        return np.where(np.isfinite(values), np.abs(values), 0.0)
