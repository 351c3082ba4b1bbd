"""Memoize the stages, so that a change of settings repeats only the work that depends on it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from zclust.settings import Settings

P = ParamSpec("P")
T = TypeVar("T")


class _SettingsRead:
    """A proxy of the settings that records which are read."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.values: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        self.values[name] = getattr(self._settings, name)
        return self.values[name]


@dataclass(frozen=True, eq=False)
class _Entry:
    inputs: list[Any]
    answer: Any


@dataclass(frozen=True, eq=False)
class StageCache:
    """``cached(stage, *inputs, **options)`` calls a stage, and memoizes its latest result.

    The key is the inputs, which are frozen values, arrays or the settings. Of the settings, only
    those that the stage read count, so no list of dependencies can be out of date. The options,
    such as ``progress``, are not compared and must
    have no bearing on the answer.
    """

    _entries: dict[object, _Entry] = field(default_factory=dict)

    def __call__(self, stage: Callable[P, T], *inputs: P.args, **options: P.kwargs) -> T:
        entry = self._entries.get(stage)
        if entry is None or not all(
            _same(*pair) for pair in zip(entry.inputs, inputs, strict=True)
        ):
            del entry
            self._forget(stage)  # first, so that two answers are never in memory at once
            noted = [_SettingsRead(each) if isinstance(each, Settings) else each for each in inputs]
            answer = cast(Callable[..., T], stage)(*noted, **options)
            entry = self._entries[stage] = _Entry(noted, answer)
        return cast(T, entry.answer)

    def copy(self) -> "StageCache":
        """Return a cache that begins with the same answers, for another thread to use."""
        return StageCache(self._entries.copy())

    def clear(self) -> None:
        """Drop every answer."""
        self._entries.clear()

    def _forget(self, stage: object) -> None:
        """Drop a stage's answer, and those that were made from it."""
        if entry := self._entries.pop(stage, None):
            for later, other in list(self._entries.items()):
                if any(each is entry.answer for each in other.inputs):
                    self._forget(later)


def _same(before: Any, now: Any) -> bool:
    if isinstance(before, _SettingsRead):
        return all(getattr(now, name) == value for name, value in before.values.items())
    return before is now or bool(
        np.array_equal(before, now) if isinstance(before, np.ndarray) else before == now
    )
