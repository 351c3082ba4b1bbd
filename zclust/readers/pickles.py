"""The data in a pickled .npy file, as suite2p and Cellpose save them, without running its code.

A pickle is a program that may call any function. Here every function or class that it names is
replaced by a record of the call, and NumPy's arrays and scalars are rebuilt from their bytes.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from zclust.readers.binary import read_npy_header
from zclust.readers.files import Stamp, explained


def load_pickled(path: Path) -> Any:
    """Return the numbers, text, numeric arrays, lists and dictionaries in a file.

    An array of objects becomes a list or, if it has no axes, its only item. Other objects are None.
    """
    stamp = Stamp.of(path)
    offset = read_npy_header(stamp)[3]
    with stamp.open() as file, explained(path):
        file.seek(offset)
        return _rebuilt(_DataOnly(file, encoding="latin-1").load(), {})


class _Call:
    """Stands in for every object that a pickle would build, and only records the request."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        match arguments:
            case (str() as text, "latin1"):  # How NumPy before 1.17 had bytes pickled.
                return text.encode("latin-1")
        self = super().__new__(cls)
        self.arguments = arguments
        return self

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        pass


class _DataOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _Call


def _rebuilt(value: Any, done: dict[int, Any]) -> Any:
    """Return a value without its calls. ``done`` has, by identity, those that were met before."""
    if id(value) in done:
        return done[id(value)]
    result: Any
    match value:
        case dict():
            result = {key: _rebuilt(item, done) for key, item in value.items()}
        case list() | tuple():
            result = [_rebuilt(item, done) for item in value]
        # An array's state is its version, shape, dtype, whether it is in Fortran order, and data.
        case _Call(state=(_, shape, _Call(), _, list() as items)):
            result = _rebuilt(items if shape else items[0], done)
        case _Call(state=(_, shape, _Call() as dtype, is_fortran, bytes() | str() as data)):
            result = _array(dtype, data, shape, is_fortran)
        case _Call(arguments=(_Call() as dtype, bytes() | str() as data)):
            result = _array(dtype, data, (), False)
        case _Call() | type():
            result = None
        case _:
            return value
    done[id(value)] = result
    return result


def _array(dtype: _Call, data: bytes | str, shape: tuple[int, ...], is_fortran: bool) -> Any:
    match dtype:
        case _Call(arguments=(str() as code, *_), state=(_, str() as order, *_)) if (
            code[0] in "biuf"
        ):
            # Python 2 kept bytes as text.
            raw = data.encode("latin-1") if isinstance(data, str) else data
            flat = np.frombuffer(raw, order + code)
            return flat.reshape(shape, order="F" if is_fortran else "C")[()]
    return None
