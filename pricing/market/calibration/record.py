"""A fit as plain data, which a job carries to all its chunks."""

from pydantic import TypeAdapter

from pricing.result import Calibration, Record


class Response(Record):
    """The derivatives of the grid's log volatilities as every quote moves in parallel."""

    slopes: list[list[float]]
    curvatures: list[list[float]]


class Fit(Record):
    times: list[float]
    spots: list[float]
    values: list[list[float]]
    report: Calibration
    response: Response | None = None
    """Made only for a request that moves volatilities."""

    def of_asset(self, index: int) -> "Fit":
        return self.model_copy(update={"report": self.report.model_copy(update={"asset": index + 1})})


FITS = TypeAdapter(list[Fit])
