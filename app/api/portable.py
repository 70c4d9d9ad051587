"""Restates pydantic's JSON schemas in the forms that generators of typed clients understand.

The rules go by shape, so a new field needs nothing here. Whatever fitted a schema before still fits it.
"""

import json
from collections.abc import Mapping
from typing import Any

Schema = dict[str, Any]

_PREFIX = "#/components/schemas/"
_NULL = {"type": "null"}
_OF_THE_FIELD = ("title", "description", "default", "examples", "deprecated")


def portable(schemas: Mapping[str, Schema], answers: set[str], names: Mapping[str, str]) -> dict[str, Schema]:
    """The components restated, with one more for each union and each object that was inline.

    `answers` are the components that callers read. A union is named after the first field that has it, unless `names`
    maps one of its fields, as `Component.field`, to a better name.
    """
    restated = _Restated(schemas, answers)
    for place, name in names.items():
        owner, field = place.split(".")
        restated.schema(schemas[owner]["properties"][field], name, owner)
    for owner, schema in sorted(schemas.items()):
        restate = restated.schema if len(_forms(schema)) > 1 else restated.parts  # A type alias can be a union.
        restated.components[owner] = restate(schema, owner, owner)
    return dict(sorted(restated.components.items()))


def reference(name: str) -> Schema:
    return {"$ref": _PREFIX + name}


class _Restated:
    def __init__(self, schemas: Mapping[str, Schema], answers: set[str]) -> None:
        self._schemas = schemas
        self._answers = answers
        self._names: dict[str, str] = {}
        self.components: dict[str, Schema] = {}

    def schema(self, schema: Schema, name: str, owner: str) -> Schema:
        """A field or an item of the component `owner`. `name` is for a component that it may need."""
        forms = _forms(schema)
        if len(forms) > 1 or "$ref" in schema:
            return (self._union(forms, name, owner) if len(forms) > 1 else forms[0]) | _notes(schema)
        if "properties" in schema:
            name = schema.get("title", name).replace(" ", "")
            return self._component(self.parts(schema, name, owner), name)
        return {key: value for key, value in self.parts(schema, name, owner).items() if key != "title"}

    def parts(self, schema: Schema, name: str, owner: str) -> Schema:
        """A schema that is no union."""
        schema = {key: value for key, value in schema.items() if key != "default" or value is not None}
        if "properties" in schema:
            schema["properties"] = {
                field: self.schema(part, name + field.title().replace("_", ""), owner)
                for field, part in schema["properties"].items()
            }
        for field in schema.get("required", ()):  # With a default, a generated class sets its own `type`.
            if isinstance(word := schema["properties"][field].get("const"), str):
                schema["properties"][field]["default"] = word
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                schema[key] = self.schema(schema[key], f"{name}Item", owner)
        if isinstance(schema.get("const"), str):
            schema["enum"] = [schema["const"]]
        elif "const" in schema:  # Given its type, a generator writes an enum of text that does not compile.
            schema.pop("type", None)
        return _sized(schema)

    def _union(self, forms: list[Schema], name: str, owner: str) -> Schema:
        present = [form for form in forms if form != _NULL]
        if len(present) > 1 and any(map(_is_container, present)):
            return self._conditional(forms, name, owner)
        restated = [self.schema(form, name, owner) for form in present]
        if len(present) == 1:
            (schema,) = restated
        elif tags := self._tags(present):
            discriminator = {"propertyName": "type", "mapping": tags}
            schema = self._component({"oneOf": restated, "discriminator": discriminator}, name)
        elif owner in self._answers and all("properties" in self._resolved(form) for form in present):
            schema = self._component(self._merged(present, name, owner), name)
        else:  # Under oneOf, a generated reader finds that 1 is both a number and text, and gives up.
            schema = self._component({"anyOf": restated}, name)
        return {"anyOf": [schema, _NULL]} if _NULL in forms else schema

    def _conditional(self, forms: list[Schema], name: str, owner: str) -> Schema:
        """A union with a list or a map in it, for which generators write code that does not compile.

        A validator reads `if`, `then` and `else` as the same union. A generator skips them, and takes any value.
        """
        kind = next(form["type"] for form in forms if _is_container(form))
        same = [form for form in forms if self._resolved(form).get("type") == kind]
        others = [form for form in forms if form not in same]
        then = same[0]
        if len(same) > 1:
            then = {key: value for key, value in then.items() if all(form.get(key) == value for form in same)}
            then["type"] = kind
            if kind == "array":
                then["items"] = {"anyOf": [form.get("items", {}) for form in same]}
        if not others:
            return self.schema(then, name, owner)
        otherwise = [self.schema(form, name, owner) for form in others]
        if any(map(_is_container, others)):
            otherwise = [self._conditional(others, name, owner)]
        return {
            "if": {"type": kind},
            "then": self.schema(then, name, owner),
            "else": otherwise[0] if len(otherwise) == 1 else {"anyOf": otherwise},
        }

    def _tags(self, forms: list[Schema]) -> dict[str, str] | None:
        """Each form's `type` and reference, if every form has its own."""
        tags = {
            self._resolved(form).get("properties", {}).get("type", {}).get("const"): form.get("$ref", "")
            for form in forms
        }
        return tags if len(tags) == len(forms) and all([*tags, *tags.values()]) else None

    def _merged(self, forms: list[Schema], name: str, owner: str) -> Schema:
        """One object with the fields of all the forms, since a lenient reader would take any answer for the first."""
        objects = [self._resolved(form) for form in forms]
        fields: dict[str, Schema] = {}
        for each in objects:
            for field, part in each["properties"].items():
                known = fields.setdefault(field, part)
                if any(form not in _forms(known) for form in _forms(part)):
                    fields[field] = {"anyOf": [known, part]}
        required = [field for field in fields if all(field in each.get("required", ()) for each in objects)]
        titles = " or of a ".join(each["title"] for each in objects)
        merged = {"type": "object", "description": f"The fields of a {titles}.", "properties": fields}
        return self.parts(merged | {"required": required}, name, owner) | self._exactly(forms)

    def _exactly(self, forms: list[Schema]) -> Schema:
        first, *rest = forms
        return {"if": first, "else": self._exactly(rest)} if rest else first

    def _resolved(self, schema: Schema) -> Schema:
        return self._schemas[schema["$ref"].removeprefix(_PREFIX)] if "$ref" in schema else schema

    def _component(self, schema: Schema, name: str) -> Schema:
        """A reference to the schema. Equal schemas share one component, and so one generated class."""
        key = json.dumps(schema, sort_keys=True)
        if key not in self._names:
            while name in self._schemas or name in self.components:
                name += "Form"
            self._names[key] = name
            self.components[name] = schema | {"title": name}
        return reference(self._names[key])


def _forms(schema: Schema) -> list[Schema]:
    """The alternatives of a union, however nested, each once and null last."""
    members = schema.get("anyOf") or schema.get("oneOf")
    if not members:
        return [{key: value for key, value in schema.items() if key not in _OF_THE_FIELD or "properties" in schema}]
    forms = {json.dumps(form, sort_keys=True): form for member in members for form in _forms(member)}
    return sorted(forms.values(), key=lambda form: form == _NULL)


def _notes(schema: Schema) -> Schema:
    """What a field says beside its union or reference. A generator would assign a default to the wrong type."""
    notes: Schema = {key: schema[key] for key in ("description", "examples", "deprecated") if key in schema}
    if isinstance(default := schema.get("default"), str | int | float):
        notes["description"] = f"{notes.get('description', '')} The default is {json.dumps(default)}.".lstrip()
    return notes


def _is_container(schema: Schema) -> bool:
    return schema.get("type") in ("array", "object") and "properties" not in schema


def _sized(schema: Schema) -> Schema:
    """With the width of a number. Generators read an integer that has none as 32 bits."""
    if schema.get("type") == "number":
        return {"format": "double", **schema}
    if schema.get("type") != "integer":
        return schema
    if schema.get("maximum", 0) >= 2**63:  # No generated constant could hold it.
        schema = {key: value for key, value in schema.items() if key != "maximum"}
    small = all(abs(schema.get(bound, 2**31)) < 2**31 for bound in ("minimum", "maximum"))
    return {"format": "int32" if small else "int64", **schema}
