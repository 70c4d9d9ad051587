"""The building blocks of a request: objects, lists, enumerated values and unions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from inspect import isclass
from pkgutil import iter_modules
from typing import Annotated, Any, Self, Union, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Tag, model_validator
from pydantic_core import core_schema

from pricing.inputs.frames import plain
from pricing.inputs.messages import MISSING, Refusal, UnknownField, printable, show, suggestion

_MAX_UNKNOWN_FIELDS = 10


class Input(BaseModel):
    """An immutable part of a request. Null means absent, and unknown fields are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _screen_fields(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        known = cls.model_fields
        fields = {name: value for name, value in data.items() if name in known and value is not None}
        if "type" in fields:
            fields["type"] = _plain(fields["type"])
        for name in [str(name) for name in data if name not in known][:_MAX_UNKNOWN_FIELDS]:
            fields[printable(name)] = UnknownField(suggestion(name, known))
        return fields

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed, and not checked again."""
        return self.model_copy(update=changes)


def _plain(word: Any) -> Any:
    return word.strip().lower() if isinstance(word, str) else word


def read_choice(value: Any, choices: tuple[str, ...]) -> str:
    """One of the choices, in any letter case."""
    for choice in choices:
        if _plain(value) == choice.lower():
            return choice
    advice = suggestion(value if isinstance(value, str) else "", choices)
    raise ValueError(f"got {show(value)}, which is not a known value; {advice}")


class AnyCase:
    """Annotates a `Literal` field so that it takes any letter case."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        choices = get_args(source)
        return core_schema.no_info_before_validator_function(lambda v: read_choice(v, choices), handler(source))


@dataclass(frozen=True)
class Length:
    """Annotates a list or a mapping with its least and most entries, checked before the entries are."""

    least: int
    most: int

    def _check(self, value: Any) -> Any:
        if hasattr(value, "shape"):  # A request that is built from its classes is not made plain beforehand.
            value = plain(value)
        if isinstance(value, list | tuple | Mapping) and not self.least <= len(value) <= self.most:
            raise ValueError(f"got {len(value):,} entries; there must be from {self.least} to {self.most:,}")
        return value

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self._check, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        described = handler(schema)
        noun = "Items" if described.get("type") == "array" else "Properties"
        return {**described, f"min{noun}": self.least, f"max{noun}": self.most}


def check_count(field: str, values: tuple[Any, ...], count: int, per: str) -> None:
    """Refuse a list that does not match another."""
    if len(values) != count:
        raise Refusal(field, f"got {len(values)} entries; there must be {count}, one per {per}")


def one_of(forms: Mapping[str, Any], pick: Callable[[Any], str]) -> Any:
    """A union whose form is picked from the value, so that only that form's errors are reported."""
    tagged = tuple(Annotated[form, Tag(f"<{name}>")] for name, form in forms.items())
    return Annotated[Union[tagged], Discriminator(lambda value: f"<{pick(value)}>")]  # noqa: UP007


def keys_of(value: Any) -> set[str]:
    """The field names of an object, read or not; none for a number or text."""
    return set(value if isinstance(value, Mapping) else vars(value) if isinstance(value, Input) else ())


def by_type(*classes: type[Input]) -> Any:
    """A union of objects told apart by their `type` field."""
    forms = {get_args(cls.model_fields["type"].annotation)[0]: cls for cls in classes}

    def pick(value: Any) -> str:
        if not isinstance(value, Mapping | Input):
            raise ValueError(f"got {show(value)}; it must be an object with a type")
        name = value.get("type") if isinstance(value, Mapping) else getattr(value, "type", None)
        if name is None:
            raise Refusal("type", f"{MISSING}; {suggestion('', forms)}")
        try:
            return read_choice(name, tuple(forms))
        except ValueError as error:
            raise Refusal("type", str(error)) from None

    def check(value: Any) -> Any:
        pick(value)
        return value

    return Annotated[one_of(forms, pick), BeforeValidator(check)]


def found_in(package: str, base: type[Input], first: str) -> Any:
    """The union of a package's public subclasses of `base` that have a `type`. The types named `first` lead it."""
    modules = [import_module(f"{package}.{each.name}") for each in iter_modules(import_module(package).__path__)]
    classes = {each for module in modules for name, each in vars(module).items() if name[0] != "_" and isclass(each)}
    typed = (each for each in classes if issubclass(each, base) and "type" in each.model_fields)
    by_name = {get_args(each.model_fields["type"].annotation)[0]: each for each in typed}
    return by_type(*(by_name[name] for name in dict.fromkeys([*first.split(), *sorted(by_name)])))
