"""The step before a run with implied quotes: each asset's surface is fitted, or remembered."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial
from threading import Lock
from typing import Protocol

from pricing.market.calibration.chain import Chain
from pricing.market.calibration.record import Fit
from pricing.market.piecewise import Reals
from pricing.market.volatility import FittedGrid, VolatilityGrid
from pricing.models.base import Model
from pricing.models.dials import assets_of
from pricing.models.quoted import chains, with_grids
from pricing.request import CalibrationLike, CalibrationRequest, PriceRequest, parse_calibration
from pricing.result import CalibratedModel
from pricing.runs.fit_caveats import left_out

_REMEMBERED = 64


class FitMemory(Protocol):
    """Keeps fits by their chain's digest, and may forget any."""

    def recall(self, digest: str) -> Fit | None: ...

    def remember(self, digest: str, fit: Fit) -> None: ...


class _LatestFits:
    def __init__(self) -> None:
        self._fits: OrderedDict[str, Fit] = OrderedDict()
        self._lock = Lock()

    def recall(self, digest: str) -> Fit | None:
        with self._lock:
            if fit := self._fits.get(digest):
                self._fits.move_to_end(digest)
        return fit and fit.model_copy(deep=True)  # Its lists reach the caller, who may edit them.

    def remember(self, digest: str, fit: Fit) -> None:
        with self._lock:
            self._fits[digest] = fit.model_copy(deep=True)
            if len(self._fits) > _REMEMBERED:
                self._fits.popitem(last=False)


IN_PROCESS: FitMemory = _LatestFits()


def calibrate(request: CalibrationLike) -> CalibratedModel:
    """Fit the implied quotes in `{model, valuation_date, day_count}`. The answer's `model` is ready for `price`.

    Raises `InvalidRequest` or `PricingError`.
    """
    return calibrated(parse_calibration(request), IN_PROCESS)


def calibrated(request: CalibrationRequest, memory: FitMemory) -> CalibratedModel:
    fits = _fits(request.model, memory, moved=False)
    grids = {fit.report.asset - 1: VolatilityGrid(times=fit.times, spots=fit.spots, values=fit.values) for fit in fits}
    reports = [fit.report for fit in fits]
    model = with_grids(request.model, grids).model_dump(mode="json", exclude_none=True)
    return CalibratedModel(model=model, calibration=reports, warnings=list(left_out(reports)))


def fits_for(request: PriceRequest, memory: FitMemory) -> list[Fit]:
    """One for each asset with quotes, with all that the request's Greeks will ask of it."""
    return _fits(
        request.model, memory, moved=not {"vega", "bucketed_vega", "vanna", "volga"}.isdisjoint(request.greeks)
    )


def fitted(request: PriceRequest, fits: Sequence[Fit]) -> PriceRequest:
    """The request on these grids in place of its quotes."""
    assets, grids, quoted = assets_of(request.model), {}, chains(request.model) if fits else {}
    for fit in fits:
        i = fit.report.asset - 1
        grids[i] = FittedGrid.of(fit, assets[i].volatility, partial(_quote_responses, quoted[i], fit))
    return request.model_copy(update={"model": with_grids(request.model, grids)}) if fits else request


def _quote_responses(chain: Chain, fit: Fit) -> Reals:
    from pricing.market.calibration.fit import quote_responses

    return quote_responses(chain, fit)


def _fits(model: Model, memory: FitMemory, *, moved: bool) -> list[Fit]:
    return [_fit(chain, memory, moved=moved).of_asset(index) for index, chain in chains(model).items()]


def _fit(chain: Chain, memory: FitMemory, *, moved: bool) -> Fit:
    from pricing.market.calibration.fit import fit, with_response  # Slow to load, and most requests have no quotes.

    known = memory.recall(digest := chain.digest())
    found = known or fit(chain)
    if moved and not found.response:
        found = with_response(chain, found)
    if found is not known:
        memory.remember(digest, found)
    return found
