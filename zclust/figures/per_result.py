"""Values that several files share, computed once for each result."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from zclust.result import Result

T = TypeVar("T")


def per_result(function: Callable[[Result], T]) -> Callable[[Result], T]:
    """Keep a function's value for as long as its result lives. Callers must not change it."""
    values: WeakKeyDictionary[Result, T] = WeakKeyDictionary()
    lock = threading.RLock()  # Files are written on several threads.

    @wraps(function)
    def kept(result: Result) -> T:
        with lock:
            if result not in values:
                values[result] = function(result)
            return values[result]

    return kept
