"""The step before a run with implied quotes: each asset's surface is fitted, or remembered."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial
from threading import Lock
from typing import Protocol

from pricing.errors import PricingError
from pricing.greeks import moves
from pricing.inputs.messages import Refusal
from pricing.market.buckets import bucket_of_each
from pricing.market.calibration.record import Fit
from pricing.market.calibration.report import listed_quotes
from pricing.market.calibration.source import Source
from pricing.market.piecewise import Reals
from pricing.market.volatility import FittedGrid, VolatilityGrid
from pricing.models.base import Model
from pricing.models.quoted import blaming_asset, sources
from pricing.request import CalibrationLike, CalibrationRequest, PriceRequest, parse_calibration
from pricing.result import CalibratedModel
from pricing.runs.fit_caveats import Quoted, left_out

_REMEMBERED = 64


class FitMemory(Protocol):
    """Keeps fits by their source's digest, and may forget any."""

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
    fits, model, reports = _fits(request.model, memory, moved=False), request.model, []
    for fit in fits:
        model = _on_grid(model, fit, VolatilityGrid(times=fit.times, spots=fit.spots, values=fit.values))
        reports.append(fit.report.but(quotes=listed_quotes(fit.table, fit.implied)))
    warnings = [*Quoted(request.model, fits).of_calibration(), *left_out(reports)]
    return CalibratedModel(
        model=model.model_dump(mode="json", exclude_none=True), calibration=reports, warnings=warnings
    )


def fits_for(request: PriceRequest, memory: FitMemory) -> list[Fit]:
    """One for each asset with quotes, with all that the request's Greeks will ask of it."""
    return _fits(request.model, memory, moved=moves(request.greeks, "volatility"))


def fitted(request: PriceRequest, fits: Sequence[Fit]) -> PriceRequest:
    """The request on these grids in place of its quotes."""
    model, quoted = request.model, sources(request.model) if fits else {}
    for fit in fits:
        source = quoted[fit.report.asset - 1]
        model = _on_grid(model, fit, FittedGrid.of(fit, source.quotes, partial(_bucket_responses, source, fit)))
    return request.but(model=model) if fits else request


def _on_grid(model: Model, fit: Fit, grid: VolatilityGrid) -> Model:
    implied = {"forwards": fit.forwards} if fit.forwards else {}
    return model.with_asset(fit.report.asset - 1, volatility=grid, **implied)


def _bucket_responses(source: Source, fit: Fit) -> Reals:
    from pricing.market.calibration.fit import bucket_responses

    return bucket_responses(source.chain_of(fit), fit, bucket_of_each(source.quotes, source.spot))


def _fits(model: Model, memory: FitMemory, *, moved: bool) -> list[Fit]:
    fits = []
    try:
        for index, source in sources(model).items():
            with blaming_asset(model, index):
                fits.append(_fit(source, memory, moved=moved).of_asset(index))
    except Refusal as refusal:  # Reading the request took only a quick look at a chain.
        raise PricingError("calibration_failed", f"{refusal.field}: {refusal}.") from None
    return fits


def _fit(source: Source, memory: FitMemory, *, moved: bool) -> Fit:
    from pricing.market.calibration.fit import fit, with_response  # Slow to load, and most requests have no quotes.

    known = memory.recall(digest := source.digest())
    found = known or fit(source)
    if moved and not found.response:
        found = with_response(source.chain_of(found), found)
    if found is not known:
        memory.remember(digest, found)
    return found
