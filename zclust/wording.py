"""Phrases that messages, pages and the window share."""


def counted(number: int, noun: str) -> str:
    """Return a number and its noun, such as "1 cluster" or "1,200 pixels"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
