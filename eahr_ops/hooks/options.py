"""Stages written as ``name:key=value,key=value``."""

import ast
import difflib
import inspect
import sys
from collections.abc import Callable, Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "none": None}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of an error message: the nearest name, and all the names."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names) or '(none)'}."


def parse(text: str) -> tuple[str, dict[str, Any]]:
    name, _, tail = (part.strip() for part in text.partition(":"))
    options: dict[str, Any] = {}
    for pair in filter(str.strip, tail.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value) or key in options:
            raise ValueError(f"cannot read {pair!r} in {text!r}; write each option once, as {name}:key=value")
        try:
            options[key] = _WORDS[value.lower()] if value.lower() in _WORDS else ast.literal_eval(value)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):  # each means no literal
            options[key] = value
    return name, options


def _all_parameters(factory: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(factory).parameters.values())
    except (ValueError, TypeError):  # compiled code may have no signature, and so may take anything
        return [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)]


def parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    found = _all_parameters(factory)
    return {
        parameter.name: parameter
        for parameter in found
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def check(factory: Callable[..., Any], options: dict[str, Any], label: str) -> None:
    known = parameters(factory)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in _all_parameters(factory))
    for key, value in options.items():
        if key not in known:
            if takes_any:
                continue
            raise ValueError(f"{label} has no option {key!r}. {suggestion(key, known)}")
        if (wanted := _unmet_type(known[key], value)) is not None:
            raise ValueError(f"{label}: option {key!r} must be {wanted}; got {value!r}")


def _unmet_type(parameter: inspect.Parameter, value: Any) -> str | None:
    annotation = parameter.annotation
    if annotation is parameter.empty:
        annotation = float if type(parameter.default) is int else type(parameter.default)
    declared = set(str(getattr(annotation, "__name__", annotation)).split(" | "))
    if value is None and "None" in declared:
        return None
    declared.discard("None")
    if declared == {"float"} and not (type(value) in (int, float) and abs(value) <= sys.float_info.max):
        return "a number"
    if declared == {"int"} and type(value) is not int:
        return "a whole number"
    if declared == {"bool"} and value not in (True, False):
        return "true or false"
    return None


def require_positive(stage: object, *names: str, zero: bool = False) -> None:
    """Raise a ValueError for an option that is not positive. None passes.

    Parameters
    ----------
    stage
        A preset or stage, usually in its `__post_init__`.
    names
        The attributes to check.
    zero
        Whether 0 passes too.
    """
    for name in names:
        value = getattr(stage, name)
        if value is not None and not (value >= 0 if zero else value > 0):
            raise ValueError(f"{name} must be {'at least' if zero else 'above'} 0; got {value!r}")
