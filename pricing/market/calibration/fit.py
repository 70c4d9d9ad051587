"""From a chain to its fitted grid, with the report of how well that fits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from pricing import pieces
from pricing.errors import PricingError
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.layout import Layout
from pricing.market.calibration.objective import Objective
from pricing.market.calibration.pricer import GridPricer
from pricing.market.calibration.record import Fit, Response, packed
from pricing.market.calibration.report import report
from pricing.market.calibration.source import Source
from pricing.market.calibration.weights import first_weights, robust_weights
from pricing.market.piecewise import Reals

_ROUGH_GAIN, _FINAL_GAIN = 0.3, 0.005
_REPORT_REFINEMENT = 2
_PARALLEL_MOVE = 2e-3

_one_at_a_time = Lock()


def fit(source: Source) -> Fit:
    """A pure function of the source. Raises `Refusal` if too few of its quotes are sound, and `PricingError` if no
    grid gives them a price."""
    with _on_one_core():
        chain, exclusions, forwards = source.screened()
        layout, weights = Layout.of(fitted := chain.fitted_part()), np.zeros(len(chain.forwards))
        logs, weights[chain.is_fitted] = _minimised(fitted, layout, source.digest)
        implied = np.full(len(chain.forwards), np.nan)
        pricer = GridPricer(chain.only(chain.within_reach), layout, _REPORT_REFINEMENT)
        implied[chain.within_reach] = pricer.implied(logs)
        return Fit(
            times=layout.times.tolist(),
            spots=np.exp(layout.log_spots).tolist(),
            values=np.exp(logs).tolist(),
            report=report(chain, exclusions, implied),
            implied_forwards=forwards and (list(forwards.times), list(forwards.values)),
            packed_quotes=packed(chain.quotes._replace(weights=weights), implied),
        )


def _minimised(chain: Chain, layout: Layout, name: Callable[[], str]) -> tuple[Reals, Reals]:
    """The grid's log volatilities, and the weights under which they are the best.

    Each rough fit shows which quotes are outliers and where the volatility is high, and the next allows for both.
    """
    objective, quotes, weights = Objective(chain, layout), chain.quotes.volatilities, first_weights(chain).copy()
    point = guess = objective.at(objective.guess)
    if not np.isfinite(guess.implied).all():
        expiry, strike = (column[~np.isfinite(guess.implied)][0] for column in chain.quotes[:2])
        raise PricingError(
            "calibration_failed",
            f"The fit cannot start: the option with expiry {expiry:g} and strike {strike:g} has no implied "
            "volatility on a surface near the quotes. Check that quote, and the dividends before it.",
        )
    stages = [(smoothness, _ROUGH_GAIN) for smoothness in approach(chain.smoothness)]
    stages.append((chain.smoothness, _FINAL_GAIN))
    done, logs = np.zeros(1, int), guess.logs.copy()

    def fit_stage() -> bool:
        nonlocal point
        if done[0] < len(stages):
            smoothness, gain = stages[done[0]]
            point = objective.at(logs.copy()) if done[0] and point is guess else point
            now = robust_weights(chain, point.implied) if done[0] else weights
            objective.settle(now, smoothness, point.logs if done[0] else None)
            point = objective.minimised(point, quotes, gain)
            done[0], logs[...], weights[...] = done[0] + 1, point.logs, now
        return bool(done[0] == len(stages))

    pieces.resume(cache(name), [done, logs, weights], fit_stage)
    return logs, weights


def approach(smoothness: float) -> list[float]:
    """The smoothness of each rough fit. Long steps go wild under a light penalty, so it is neared by stages."""
    return [stage for stage in (0.3, 0.03, 0.003) if stage > smoothness] or [smoothness]


def with_response(chain: Chain, base: Fit) -> Fit:
    """Refitted with every quote moved up and down, on the same knots and under the same weights and penalty."""
    quotes = chain.fitted_part().quotes.volatilities
    move = min(_PARALLEL_MOVE, quotes.min() / 20)
    with _on_one_core():
        moved = [quotes - move, quotes, quotes + move]
        down, still, up = _objective_of(chain, base).refitted(np.log(base.values), moved)
    slopes, curvatures = (up - down) / (2 * move), (up - 2 * still + down) / move**2
    return base.but(response=Response(slopes=slopes.tolist(), curvatures=curvatures.tolist()))


def bucket_responses(chain: Chain, base: Fit, buckets: NDArray[np.intp]) -> Reals:
    """[row, spot, bucket]: how the grid's log volatilities move with the quotes of each bucket. `buckets` has each
    quote's. One that is not fitted moves nothing.

    Gauss-Newton's responses leave out the curvature of the quotes that the fit misses. What their sum lacks of the
    parallel refit is shared among them by size, so that they add up to it.
    """
    assert base.response
    logs, fitted = np.log(base.values), chain.is_fitted
    with _on_one_core():
        quotes = chain.quotes.volatilities[fitted]
        linear = _objective_of(chain, base).responses(logs, quotes, buckets[fitted], buckets.max() + 1)
    sizes, lacking = np.abs(linear), np.ravel(base.response.slopes) - linear.sum(axis=1)
    found: Reals = linear + sizes * (lacking / (sizes.sum(axis=1) + 1e-300))[:, None]
    return found.reshape(*logs.shape, -1)


def _objective_of(chain: Chain, base: Fit) -> Objective:
    """The chain has the fit's final weights."""
    fitted = chain.fitted_part()
    objective = Objective(fitted, Layout.of(fitted))
    objective.settle(fitted.quotes.weights, chain.smoothness, np.log(base.values))
    return objective


@contextmanager
def _on_one_core() -> Iterator[None]:
    """BLAS sums in an order that depends on its threads. Their number is the process's, hence the lock."""
    with pieces.stage("fitting"), _one_at_a_time, threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield
