"""What lets a record stand in arithmetic for its number, or for its array."""

import operator
from collections.abc import Callable
from typing import Any


def _binary(
    operation: Callable[[Any, Any], Any], *, reflected: bool = False
) -> Callable[["Numeric", Any], Any]:
    def method(self: "Numeric", other: Any) -> Any:
        operands = self._plain(), other._plain() if isinstance(other, Numeric) else other
        return operation(*operands[:: -1 if reflected else 1])

    return method


def _both(operation: Callable[[Any, Any], Any]) -> tuple[Callable[["Numeric", Any], Any], ...]:
    return _binary(operation), _binary(operation, reflected=True)


class Numeric:
    """Arithmetic and comparisons are those of `_plain`. They give plain numbers, with no error."""

    def _plain(self) -> Any:
        raise NotImplementedError

    __add__, __radd__ = _both(operator.add)
    __sub__, __rsub__ = _both(operator.sub)
    __mul__, __rmul__ = _both(operator.mul)
    __truediv__, __rtruediv__ = _both(operator.truediv)
    __floordiv__, __rfloordiv__ = _both(operator.floordiv)
    __mod__, __rmod__ = _both(operator.mod)
    __pow__, __rpow__ = _both(operator.pow)
    __matmul__, __rmatmul__ = _both(operator.matmul)
    __lt__, __gt__ = _both(operator.lt)
    __le__, __ge__ = _both(operator.le)

    def __neg__(self) -> Any:
        return -self._plain()

    def __pos__(self) -> Any:
        return self._plain()

    def __abs__(self) -> Any:
        return abs(self._plain())

    def __float__(self) -> float:
        return float(self._plain())

    def __complex__(self) -> complex:
        return complex(self._plain())

    def __int__(self) -> int:
        return int(self._plain())

    def __round__(self, digits: int | None = None) -> Any:
        return round(self._plain(), digits)

    def __format__(self, specification: str) -> str:
        return format(self._plain(), specification) if specification else str(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        import numpy as np  # here, so that the command starts quickly

        return np.array(self._plain(), dtype=dtype)

    @property
    def real(self) -> Any:
        return self._plain().real

    @property
    def imag(self) -> Any:
        return self._plain().imag
