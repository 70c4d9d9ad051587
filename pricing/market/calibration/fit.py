"""From a chain to its fitted grid, with the report of how well that fits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import numpy as np
from threadpoolctl import threadpool_limits

from pricing.errors import PricingError
from pricing.market.calibration.arbitrage import arbitrages
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.layout import Layout
from pricing.market.calibration.objective import Objective
from pricing.market.calibration.pricer import GridPricer
from pricing.market.calibration.record import Fit, Response
from pricing.market.piecewise import Reals
from pricing.result import Calibration, FittedQuote

_ROUGH_GAIN, _FINAL_GAIN = 0.3, 0.005
_REPORT_REFINEMENT = 2
_PARALLEL_MOVE = 2e-3

_one_at_a_time = Lock()


def fit(chain: Chain) -> Fit:
    """A pure function of the chain. Raises `PricingError` if no grid gives its quotes a price."""
    fitted = chain.fitted_part()
    with _on_one_core():
        layout = Layout.of(fitted)
        objective = Objective(fitted, layout)
        guess = objective.at(objective.guess)
        if not np.isfinite(guess.implied).all():
            expiry, strike = (column[~np.isfinite(guess.implied)][0] for column in fitted.quotes[:2])
            raise PricingError(
                "calibration_failed",
                f"The fit cannot start: the option with expiry {expiry:g} and strike {strike:g} has no implied "
                "volatility on a surface near the quotes. Check that quote, and the dividends before it.",
            )
        point, quotes = guess, fitted.quotes.volatilities
        for smoothness in approach(chain.smoothness):
            objective.penalise(smoothness, None if point is guess else point.logs)
            point = objective.minimised(point, quotes, _ROUGH_GAIN)
        objective.penalise(chain.smoothness, point.logs)
        logs = objective.minimised(point, quotes, _FINAL_GAIN).logs
        implied = np.full(len(chain.forwards), np.nan)
        pricer = GridPricer(chain.only(chain.within_reach), layout, _REPORT_REFINEMENT)
        implied[chain.within_reach] = pricer.implied(logs)
        return Fit(
            times=layout.times.tolist(),
            spots=np.exp(layout.log_spots).tolist(),
            values=np.exp(logs).tolist(),
            report=_report(chain, implied),
        )


def approach(smoothness: float) -> list[float]:
    """The smoothness of each rough fit. Long steps go wild under a light penalty, so it is neared by stages."""
    return [stage for stage in (0.3, 0.03, 0.003) if stage > smoothness] or [smoothness]


def with_response(chain: Chain, base: Fit) -> Fit:
    """Refitted with every quote moved up and down, on the same knots and under one penalty."""
    fitted = chain.fitted_part()
    quotes = fitted.quotes.volatilities
    move = min(_PARALLEL_MOVE, quotes.min() / 20)
    with _on_one_core():
        objective = Objective(fitted, Layout.of(fitted))
        objective.penalise(chain.smoothness, np.log(base.values))
        down, still, up = objective.refitted(np.log(base.values), [quotes - move, quotes, quotes + move])
    slopes, curvatures = (up - down) / (2 * move), (up - 2 * still + down) / move**2
    return base.model_copy(update={"response": Response(slopes=slopes.tolist(), curvatures=curvatures.tolist())})


def quote_responses(chain: Chain, base: Fit) -> Reals:
    """[row, spot, quote]: how the grid's log volatilities move with each quote. One that is not fitted moves none.

    Gauss-Newton's responses leave out the curvature of the quotes that the fit misses. What their sum lacks of the
    parallel refit is shared among them by size, so that they add up to it.
    """
    assert base.response
    fitted, logs = chain.fitted_part(), np.log(base.values)
    with _on_one_core():
        objective = Objective(fitted, Layout.of(fitted))
        objective.penalise(chain.smoothness, logs)
        linear = objective.responses(logs, fitted.quotes.volatilities)
    sizes, lacking = np.abs(linear), np.ravel(base.response.slopes) - linear.sum(axis=1)
    found = np.zeros((logs.size, len(chain.forwards)))
    found[:, chain.is_fitted] = linear + sizes * (lacking / (sizes.sum(axis=1) + 1e-300))[:, None]
    return found.reshape(*logs.shape, -1)


@contextmanager
def _on_one_core() -> Iterator[None]:
    """BLAS sums in an order that depends on its threads. Their number is the process's, hence the lock."""
    with _one_at_a_time, threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield


def _report(chain: Chain, implied: Reals) -> Calibration:
    errors = (implied - chain.quotes.volatilities)[np.isfinite(implied)]
    return Calibration(
        asset=1,
        rms_error=math.sqrt(np.mean(errors**2)),
        max_error=np.abs(errors).max(),
        arbitrages=arbitrages(chain.only(chain.within_reach)),
        quotes=[
            FittedQuote(expiry=expiry, strike=strike, quoted=quoted, fitted=fitted if math.isfinite(fitted) else None)
            for expiry, strike, quoted, fitted in np.column_stack([*chain.quotes[:3], implied]).tolist()
        ],
    )
