"""The two ways in which pricing can fail: before it starts, and while it runs."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class FieldError:
    """One fault in a request: where it is, and the value, the rule and the remedy."""

    field: str
    message: str


class InvalidRequest(ValueError):
    """The request cannot be priced as it stands."""

    def __init__(self, errors: Iterable[FieldError]) -> None:
        self.errors = list(errors)
        super().__init__(self.errors)

    def __str__(self) -> str:
        return "\n".join(f"{error.field}: {error.message}" for error in self.errors)


class PricingError(RuntimeError):
    """A valid request failed in simulation. `detail` gives the cause and what to try."""

    def __init__(self, code: str, detail: str) -> None:
        self.code = code
        self.detail = detail
        super().__init__(code, detail)

    def __str__(self) -> str:
        return self.detail
