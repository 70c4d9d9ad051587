"""The fit to implied quotes, beside QuantLib's Andreasen-Huge interpolation of the same quotes, on one core."""

from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks.tables import duration, figure, table, verdict
from benchmarks.timing import timed
from pricing import limits
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.fit import fit
from pricing.market.calibration.source import Source
from pricing.models.quoted import sources
from pricing.request import parse_calibration
from tests.references.quotes import DAX, SX5E, listed_chain

SMOOTHNESS = (10, 1, 0.1, 0.01, 0.001)
TARGET_SECONDS = 1.0
PEER_GRID_POINTS = (100, 500)
"""The second is QuantLib's default."""
_TODAY = ql.Date(1, 1, 2025)


def source_of(model: Any, smoothness: float = 1) -> Source:
    model = {**model, "volatility": {**model["volatility"], "smoothness": smoothness}}
    return sources(parse_calibration({"model": model}).model)[0]


def chain_of(model: Any) -> Chain:
    return source_of(model).screened().chain


def ours(model: Any, smoothness: float = 1) -> tuple[float, float, float]:
    """Seconds, with the report; the RMS error; and the largest."""
    source = source_of(model, smoothness)
    seconds, found = timed(lambda: fit(source), repeats=3)
    return seconds, found.report.rms_error, found.report.max_error


def andreasen_huge(chain: Chain, points: int) -> tuple[float, float, float]:
    """The same three. Its expiries are rounded to days, and its errors are those of its own one-step prices."""
    ql.Settings.instance().evaluationDate = _TODAY
    days, count = [round(365 * expiry) for expiry in chain.quotes.expiries], ql.Actual365Fixed()
    pillars = [0, *sorted(set(days))]
    factors = [float(np.exp(-chain.carry.rate(day / 365))) for day in pillars]
    rate = ql.YieldTermStructureHandle(ql.DiscountCurve([_TODAY + day for day in pillars], factors, count))
    no_yield = ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, 0.0, count))
    quotes = ql.CalibrationSet()
    for day, strike, volatility in zip(days, chain.quotes.strikes, chain.quotes.volatilities, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < chain.spot else ql.Option.Call, strike)
        quotes.push_back((ql.VanillaOption(payoff, ql.EuropeanExercise(_TODAY + day)), ql.SimpleQuote(volatility)))

    def calibrated() -> Any:
        kind, spot = ql.AndreasenHugeVolatilityInterpl, ql.QuoteHandle(ql.SimpleQuote(chain.spot))
        surface = kind(quotes, spot, rate, no_yield, kind.CubicSpline, kind.CallPut, points)
        surface.calibrationError()
        return surface

    seconds, surface = timed(calibrated)
    implied = ql.AndreasenHugeVolatilityAdapter(surface)
    fitted = [implied.blackVol(day / 365, strike, True) for day, strike in zip(days, chain.quotes.strikes, strict=True)]
    errors = np.array(fitted) - chain.quotes.volatilities
    return seconds, float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())


def _row(surface: str, method: str, measured: tuple[float, float, float], note: str = "") -> list[str]:
    seconds, rms, worst = measured
    return [surface, method, figure(1e4 * rms), figure(1e4 * worst), duration(seconds), note]


def _published(name: str, model: Any, most: float) -> list[list[str]]:
    fits, rows = {smoothness: ours(model, smoothness) for smoothness in SMOOTHNESS}, []
    for smoothness, (seconds, rms, _) in fits.items():
        met = f"{1e4 * most:g} bp and {TARGET_SECONDS:g} s: {verdict(rms <= most and seconds <= TARGET_SECONDS)}"
        rows.append(_row(name, f"`smoothness` {smoothness:g}", fits[smoothness], met if smoothness == 1 else ""))
    for points in PEER_GRID_POINTS:
        peer = andreasen_huge(chain_of(model), points)
        as_close = [seconds for seconds, rms, _ in fits.values() if rms <= peer[1]]
        note = (
            f"{figure(peer[0] / min(as_close))} times ours at that error" if as_close else "**closer than any of ours**"
        )
        rows.append(_row(name, f"Andreasen-Huge, {points} points", peer, note))
    return rows


def measure() -> dict[str, str]:
    rows = [*_published("Euro Stoxx 50, 155 quotes", SX5E, 8e-4), *_published("DAX, 104 quotes", DAX, 25e-4)]
    for expiries, quotes in ((30, 2000), (limits.MAX_EXPIRIES, limits.MAX_QUOTES)):
        model, clean = listed_chain(expiries, quotes)
        noise = np.sqrt(np.mean((chain_of(model).quotes.volatilities - clean) ** 2))
        name = f"Made list, {quotes:,} quotes on {expiries} expiries"
        rows.append(_row(name, "`smoothness` 1", ours(model), f"its noise is {figure(1e4 * noise)} bp"))
    return {"calibration": table(["Quotes", "Fit", "RMS error, bp", "Largest, bp", "Time", "Note"], rows)}
