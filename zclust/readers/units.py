"""Units as files spell them."""

_MICROMETRES = {
    "pm": 1e-6,
    "nm": 1e-3,
    "nanometer": 1e-3,
    "um": 1.0,
    "micron": 1.0,
    "micrometer": 1.0,
    "mm": 1e3,
    "millimeter": 1e3,
    "cm": 1e4,
    "centimeter": 1e4,
    "m": 1e6,
    "meter": 1e6,
    "in": 25400.0,
    "inch": 25400.0,
}
_SECONDS = {
    "ns": 1e-9,
    "nanosecond": 1e-9,
    "us": 1e-6,
    "usec": 1e-6,
    "microsecond": 1e-6,
    "ms": 1e-3,
    "msec": 1e-3,
    "millisecond": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
    "hour": 3600.0,
    "d": 86400.0,
    "day": 86400.0,
}


def micrometres(unit: object) -> float | None:
    """Return the length of a unit, or None if it is not a known length."""
    return _look_up(_MICROMETRES, unit)


def seconds(unit: object) -> float | None:
    """Return the duration of a unit, or None if it is not a known time."""
    return _look_up(_SECONDS, unit)


def _look_up(table: dict[str, float], unit: object) -> float | None:
    word = str(unit).strip().lower().replace("metre", "meter")
    # Recent tifffile escapes the backslash of an escape that a script has written itself.
    for micro in ("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "\\u005cu00b5", "\\u00b5"):
        word = word.replace(micro, "u")
    return table.get(word) or table.get(word.removesuffix("s"))
