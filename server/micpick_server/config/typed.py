"""A tree of settings as someone typed it, with its keys and choices as the models spell them."""

from collections.abc import Iterator
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from micpick_server.choices import chosen, meant, suggestion
from micpick_server.errors import InputError


def respelt(value: Any, kind: Any, where: str = "") -> Any:
    """`kind` is its annotation. Names that are the user's own, such as a room's, stay as typed."""
    for each in _kinds(kind):
        origin, inner = get_origin(each), get_args(each)
        if isinstance(value, dict) and _is_model(each):
            return _table(value, each, where)
        if isinstance(value, dict) and origin is dict:
            return {k: respelt(v, inner[1], f"{where}.{k}") for k, v in value.items()}
        if isinstance(value, list) and origin in (list, frozenset):
            return [respelt(item, inner[0], f"{where}.{n}") for n, item in enumerate(value)]
        if isinstance(value, str) and origin is Literal:
            try:
                return chosen("choice", value, inner)
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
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


def _table(table: dict[Any, Any], model: type[BaseModel], where: str) -> dict[str, Any]:
    fields, result = model.model_fields, {}
    for typed, value in table.items():
        place = f"{where}.{typed}".lstrip(".")
        if (key := meant(str(typed), fields)) is None:
            raise InputError(f"{place}: unknown key{_advice(str(typed), model)}")
        if key in result:
            raise InputError(f"{place}: the key {key} is given twice, in two spellings")
        result[key] = respelt(value, fields[key].annotation, f"{where}.{key}".lstrip("."))
    return result


def _advice(key: str, model: type[BaseModel]) -> str:
    """A right key may stand a level too high."""
    for name, field in model.model_fields.items():
        if _is_model(inner := field.annotation) and meant(key, getattr(inner, "model_fields", ())):
            return f" (it belongs under `{name}`)"
    return suggestion(key, model.model_fields)
