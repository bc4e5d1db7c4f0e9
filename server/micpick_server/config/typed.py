"""A tree of settings as someone typed it, with its keys and choices as the models spell them."""

from collections.abc import Callable, Iterator
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from micpick_server.choices import chosen, meant, suggestion
from micpick_server.errors import InputError


def respelt(value: Any, kind: Any, text: Callable[[str], str], where: str = "") -> Any:
    """Names that are the user's own, such as a room's, stay as typed.

    Args:
        kind: Its annotation.
        text: Is applied to each value that is text.
    """
    kinds = [*_kinds(kind)]
    if not isinstance(value, dict | list):
        try:
            return _single(text(value) if isinstance(value, str) else value, kinds)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    for each in kinds:
        origin, inner = get_origin(each), get_args(each)
        if isinstance(value, dict) and _is_model(each):
            return _table(value, each, text, where)
        if isinstance(value, dict) and origin is dict:
            return {k: respelt(v, inner[1], text, f"{where}.{k}") for k, v in value.items()}
        if isinstance(value, list) and origin is dict:  # `extra_words`, with no pronunciations
            return respelt(value, list[str], text, where)
        if isinstance(value, list) and origin in (list, frozenset):
            return [respelt(item, inner[0], text, f"{where}.{n}") for n, item in enumerate(value)]
    return value


def _single(value: Any, kinds: list[Any]) -> Any:
    for each in kinds:
        if isinstance(value, bool) and each in (int, float):  # pydantic would take it for 1 or 0
            raise InputError(f"it takes a number, not {str(value).lower()}")
        if isinstance(value, str) and get_origin(each) is Literal:
            return chosen("choice", value, get_args(each))
        if isinstance(value, str) and each in (bool, int, float):
            return value.strip()
    return value


def _is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _kinds(kind: Any) -> Iterator[Any]:
    if get_origin(kind) is Annotated:
        yield from _kinds(get_args(kind)[0])
    elif get_origin(kind) in (Union, UnionType):
        for each in get_args(kind):
            yield from _kinds(each)
    else:
        yield kind


def _table(
    table: dict[Any, Any], model: type[BaseModel], text: Callable[[str], str], where: str
) -> dict[str, Any]:
    fields, result = model.model_fields, {}
    for typed, value in table.items():
        place = f"{where}.{typed}".lstrip(".")
        if (key := meant(str(typed), fields)) is None:
            raise InputError(f"{place}: unknown key{_advice(str(typed), model)}")
        if key in result:
            raise InputError(f"{place}: the key {key} is given twice, in two spellings")
        result[key] = respelt(value, fields[key].annotation, text, f"{where}.{key}".lstrip("."))
    return result


def _advice(key: str, model: type[BaseModel]) -> str:
    """A right key may stand a level too high."""
    for name, field in model.model_fields.items():
        if _is_model(inner := field.annotation) and meant(key, getattr(inner, "model_fields", ())):
            return f" (it belongs under `{name}`)"
    return suggestion(key, model.model_fields)
