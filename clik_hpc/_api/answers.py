"""One name for a field and a method, as in `solution.two_time["g2"]` and `solution.two_time(a, b, times)`."""

from collections.abc import Callable
from functools import update_wrapper
from types import MethodType
from typing import Any, TypeVar

Found = TypeVar("Found")


class Answers(dict[str, Found]):
    """What the job asked for, by name. A call asks for more."""

    def __init__(self, found: dict[str, Found], ask: Callable[..., Found]) -> None:
        super().__init__(found)
        update_wrapper(self, ask)
        self._ask = ask

    def __call__(self, *arguments: Any, **keywords: Any) -> Found:
        return self._ask(*arguments, **keywords)


class _CallableField(property):
    """A property goes before the instance's own dictionary, in which pydantic keeps the field."""

    def __init__(self, name: str, method: Callable[..., Any]) -> None:
        super().__init__(lambda record: Answers(vars(record)[name], MethodType(method, record)))
        update_wrapper(self, method)
        self._method = method

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._method(*arguments, **keywords)


def callable_field(kind: type, name: str, method: Callable[..., Any]) -> None:
    """Make a call of that field, which is a dictionary, a call of `method`."""
    setattr(kind, name, _CallableField(name, method))
