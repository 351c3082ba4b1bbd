"""The base of every group of settings: frozen, checked, and explicit about mistakes."""

import difflib
from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from zclust.errors import SettingsError


class Options(BaseModel):
    """Named values from which the flags, the widget's controls and the settings file are built.

    Each field has a ``title`` (its label) and a ``description`` (its help and tooltip, which says
    what it accepts). Each accepts the text that a user would type after its flag.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise SettingsError(f"There is no setting {name!r}. {suggestion(name, fields)}")
            if isinstance(values[name], bool) and fields[name].annotation is not bool:
                raise SettingsError(self._refusal(name, values[name]))
        try:
            super().__init__(**values)
        except ValidationError as error:
            first = error.errors()[0]
            if not first["loc"]:
                raise SettingsError(first["msg"].removeprefix("Value error, ")) from None
            name = str(first["loc"][0])
            raise SettingsError(self._refusal(name, values.get(name))) from None

    @classmethod
    def _refusal(cls, name: str, value: object) -> str:
        description = cls.model_fields[name].description or ""
        return f"{name} cannot be {value!r}. {description}".strip()

    def updated(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed."""
        return type(self)(**{**dict(self), **changes})

    def flags(self) -> list[str]:
        """Return the command-line words that give these values, leaving out the defaults."""
        defaults = self._defaults()
        words = []
        for name in self.flag_names():
            value = getattr(self, name)
            if value == defaults[name]:
                continue
            if isinstance(value, bool):
                words.append(flag(name) if value else flag(f"no_{name}"))
            elif (text := self.text(name)).startswith("-"):
                words.append(f"{flag(name)}={text}")
            else:
                words += [flag(name), text]
        return words

    def text(self, name: str) -> str:
        """Return a value as a user would type it; unset is the empty string."""
        value = self.model_dump(mode="json", include={name})[name]
        return "" if value is None else str(value)

    @classmethod
    def help(cls, name: str) -> str:
        """Return a field's description for a flag or a control, where no true or false is typed."""
        return (cls.model_fields[name].description or "").replace(" (true or false)", "")

    @classmethod
    def flag_names(cls) -> list[str]:
        """Return the fields that a user can type, which are those with a title."""
        return [name for name, field in cls.model_fields.items() if field.title]

    def _defaults(self) -> dict[str, Any]:
        return dict(type(self)())


def flag(name: str) -> str:
    """Return a setting's command-line flag."""
    return "--" + name.replace("_", "-")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that a misspelt one is near to, if any."""
    close = difflib.get_close_matches(word.lower().replace("-", "_"), list(known), n=1)
    return close[0] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word nearest to a misspelt one."""
    names = sorted(known)
    close = nearest(word, names)
    return f"Did you mean {close!r}?" if close else f"Choose from: {', '.join(names)}."
