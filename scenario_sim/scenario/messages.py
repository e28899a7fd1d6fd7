"""Pydantic's findings as one message with the key and the mend."""

import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from scenario_sim.errors import InputError, suggestion


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _kind(model: type[BaseModel]) -> tuple[str, ...]:
    return typing.get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()


def _follow(root: type[BaseModel], location: tuple[int | str, ...]) -> tuple[str, type[BaseModel]]:
    """The key as the user wrote it, and the model of the table that holds it."""
    key, holder, choices = "", root, [root]
    for step in location:
        tagged = [model for model in choices if len(choices) > 1 and step in _kind(model)]
        if isinstance(step, int):
            key += f"[{step}]"
        elif tagged:
            choices = tagged
        elif step != "[key]":
            key += f".{step}"
            holder = choices[0] if choices else holder
            choices = list(_models(holder.model_fields[step].annotation)) if step in holder.model_fields else []
    return key.lstrip("."), holder


def _unknown_key(name: str, holder: type[BaseModel], root: type[BaseModel]) -> str:
    if name in root.model_fields:
        return "unknown key here. Move it to the top level, above the first [table]."
    for table, field in root.model_fields.items():
        if name not in ("name", "kind", "file") and any(name in m.model_fields for m in _models(field.annotation)):
            return f"unknown key here. It belongs in [{table}]."
    return f"unknown key. {suggestion(name, holder.model_fields)}"


def _cause(problem: Any, holder: type[BaseModel], root: type[BaseModel]) -> str:
    kind, context, last = problem["type"], problem.get("ctx", {}), (problem["loc"] or [""])[-1]
    if kind == "extra_forbidden":
        return _unknown_key(str(last), holder, root)
    if kind == "missing":
        return "the list is too short. Add this value." if isinstance(last, int) else "this key is needed. Add it."
    if kind == "value_error":
        text = str(context["error"])
        return text if text.endswith((".", "?")) else f"{text}."
    if kind == "union_tag_not_found":
        return 'it has no kind. Add one, such as kind = "static".'
    if kind in ("union_tag_invalid", "literal_error"):
        word = str(context.get("tag", problem["input"]))
        choices = context.get("expected_tags", context.get("expected")).split("'")[1::2]
        return f"{word!r} is not known. {suggestion(word, choices)}"
    shown = repr(problem["input"])
    shown = shown if len(shown) < 60 else shown[:57] + "…"
    if kind == "tuple_type" and isinstance(problem["input"], dict):
        return f"this is a list of tables. Write [[{last}]], with two brackets."
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"{shown} is not a table. Write {{ key = value, … }}."
    rule = problem["msg"].replace("Input should", "It must").replace("Tuple should", "The list must")
    return f"got {shown}. {rule.replace('a valid tuple', 'a list').replace(' after validation', '')}."


def explain(error: ValidationError, root: type[BaseModel], source: str) -> InputError:
    # A misspelt key also makes the right one go missing, and a bad item empties its list: report the cause.
    problem = min(error.errors(), key=lambda each: (each["type"] != "extra_forbidden", each["type"] == "too_short"))
    key, holder = _follow(root, problem["loc"])
    return InputError(": ".join(filter(None, [source, key, _cause(problem, holder, root)])))
