"""The `exercise` field of a request."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import model_validator

from pricing.inputs.clock import SHORTEST
from pricing.inputs.fields import AnyCase, one_of
from pricing.inputs.messages import Refusal, show
from pricing.inputs.times import Schedule, check_not_after
from pricing.models.base import Model, Process
from pricing.products.base import Option, Product
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.options import Bermudan


def _form(value: Any) -> str:
    return "american" if isinstance(value, str) else "dates"


if TYPE_CHECKING:
    Exercise = Literal["american"] | tuple[float, ...]
else:
    Exercise = one_of({"american": Annotated[Literal["american"], AnyCase], "dates": Schedule}, _form)


class MayBeExercised(Product):
    """A product that is European unless it says otherwise."""

    exercise: Schedule | None = None
    """The times at which the holder may take the payoff early. Maturity is always one."""

    @model_validator(mode="before")
    @classmethod
    def _screen_words(cls, data: Any) -> Any:
        word = data.get("exercise") if isinstance(data, dict) else None
        if isinstance(word, str) and not (cls.may_be_american() and word.strip().lower() == "american"):
            choices = '"american", ' if cls.may_be_american() else 'only a vanilla can be "american"; send '
            raise Refusal(
                "exercise",
                f"got {show(word)}; {'send ' * cls.may_be_american()}{choices}a list of times or a schedule such as "
                '{"every": "1M"}, or leave it out for a European',
            )
        return data

    @classmethod
    def may_be_american(cls) -> bool:
        return False

    @model_validator(mode="after")
    def _check_exercise(self) -> Self:
        if isinstance(self.exercise, tuple):
            check_not_after("exercise", self.exercise, self.maturity + SHORTEST)
        return self

    @property
    def exercise_times(self) -> tuple[float, ...]:
        """The listed times, and maturity."""
        return (*(time for time in self.exercise or () if time < self.maturity - SHORTEST), self.maturity)

    def resolved(self, model: Model, process: Process) -> Product:
        if not self.exercise or (self.maturity == 0 and not isinstance(self, Option)):  # What is owed is then paid.
            return self.simplified(process)
        return Bermudan.of(self, self.lead(process), self.exercise_times)

    def lead(self, process: Process) -> Lead:
        """The level that its payoff turns on, in which the exercise rule is the most detailed. A poor one costs only a
        wider gap between the bounds. By default it is the sum of the performances of the underlyings that it reads."""
        read = [i for i in range(len(process.spots)) if self.levels(i) is not None]
        return Lead({i: 1 / (abs(process.spots[i]) or 1.0) for i in read or [0]})
