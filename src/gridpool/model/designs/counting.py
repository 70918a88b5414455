"""The attributes of a design that are counted from its pools, such as the size of the largest.

A user's subclass may change the pools of a built-in design, so its sizes must be counted from its
own pools. Yet it may also use those sizes to work the pools out, as in `self.n`. While it does so,
the sizes are those of the design that it is derived from. Afterwards they are counted afresh.
"""

import inspect
from collections.abc import Callable
from functools import cached_property
from types import MethodType
from typing import Any, Generic, Self, TypeVar, overload

from gridpool.model.abilities import is_built_in
from gridpool.model.parts import Scheme

T = TypeVar("T")


class counted(Generic[T]):
    """A cached property of a design, whose value is forgotten when the pools may have changed."""

    def __init__(self, func: Callable[[Any], T]) -> None:
        self.func, self._name, self.__doc__ = func, func.__name__, func.__doc__

    @overload
    def __get__(self, design: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, design: object, owner: type | None = None) -> T: ...
    def __get__(self, design: Any, owner: type | None = None) -> Any:
        if design is None:
            return self
        counts = vars(design).setdefault("_counts", {})
        if self._name not in counts:
            counts[self._name] = self.func(design)
        return counts[self._name]


def _forget_counts(design: object) -> None:
    vars(design).get("_counts", {}).clear()


class DesignType(type(Scheme)):  # type: ignore[misc]
    """The type of every design's class. It tells when a subclass has settled its pools."""

    def __init__(cls, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        pools_of = inspect.getattr_static(cls, "pools_of")
        has_setter = getattr(pools_of, "fset", None)
        if hasattr(pools_of, "__get__") and not (has_setter or is_built_in(cls)):
            cls.pools_of = _OwnPools(cls, vars(cls).get("pools_of"))

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        design = super().__call__(*arguments, **keywords)
        _forget_counts(design)  # its `__init__` may have counted the pools, and then changed them
        return design

    @property
    def __signature__(cls) -> inspect.Signature:
        """The parameters of `__init__`, which `__call__` would otherwise hide."""
        return inspect.signature(MethodType(cls.__init__, cls))  # type: ignore[misc]


class _OwnPools:
    """The property `pools_of` of a user's subclass, which may use its parent's sizes and pools."""

    def __init__(self, owner: Any, own: Any) -> None:
        """`own` is None if the class inherits its pools."""
        # A cached property holds a lock, with which the class could not be sent to a worker.
        self._own = property(own.func) if isinstance(own, cached_property) else own
        self._owner = owner

    def _unwrapped(self, design: Any, owner: type | None) -> Any:
        if self._own is None:
            return super(self._owner, owner if design is None else design).pools_of  # type: ignore[misc]
        return self._own.__get__(design, owner)

    def __get__(self, design: Any, owner: type | None = None) -> Any:
        if design is None:
            return self._unwrapped(None, owner)
        state = vars(design)
        if self._owner in state.get("_under_way", ()):
            return super(self._owner, design).pools_of  # type: ignore[misc]

        outer = state.get("_under_way", ())
        state["_under_way"] = (*outer, self._owner)
        parents_sizes = state.get("_stated_sizes", {})
        state.setdefault("_counts", {}).update(parents_sizes)
        try:
            pools_of = self._unwrapped(design, owner)
        finally:
            state["_under_way"] = outer
            _forget_counts(design)
            if outer:  # a class derived from this one is still at work
                state["_counts"].update(parents_sizes)
            state.pop("pools_of", None)  # which may be the parent's
        state["pools_of"] = pools_of
        return pools_of
