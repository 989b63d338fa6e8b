"""How a setting is declared, once, and checked against that declaration."""

import difflib
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

_Value = TypeVar("_Value")
_Self = TypeVar("_Self", bound="Declared")


class SettingError(ValueError):
    """A setting that cannot be used. The message names it and says what would do."""


@dataclass(frozen=True)
class Spec:
    """One setting. Its type is that of its default; a tuple is a list of numbers."""

    name: str
    default: Any
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # how many numbers a list may hold; () is any number
    live: bool = False  # may change while the filter runs
    of_names: bool = False  # a list of text, not of numbers

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "text"
        if self.of_names:
            return "a list of names"
        span = f" from {self.limits[0]:g} to {self.limits[1]:g}" if self.limits else ""
        span += f" {self.unit}" if self.limits and self.unit else ""
        if isinstance(self.default, tuple):
            count = " or ".join(str(length) for length in self.lengths if length)
            return f"a list of {count} numbers{span}".replace("  ", " ")
        return ("a whole number" if isinstance(self.default, int) else "a number") + span

    def check(self, value: object) -> Any:
        """The value in the setting's own type: 30 serves for 30.0, and `Wheeled` for `wheeled`."""
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            shown = reprlib.repr(value)
            raise SettingError(f"{self.name} cannot be {shown}: give {self.allowed}") from None

    def _convert(self, value: Any) -> Any:
        if isinstance(self.default, bool):
            return ("false", "true").index(str(value).strip().lower()) == 1
        if isinstance(self.default, str):
            text = str.strip(value)
            return self.choices[self.choices.index(text.lower())] if self.choices else text
        if isinstance(self.default, tuple):
            if isinstance(value, str | Mapping):
                raise TypeError
            if self.of_names:  # ROS has no empty list, so [""] stands for one
                return tuple(filter(None, map(str.strip, value)))
            numbers = tuple(map(self._number, value))
            if self.lengths and len(numbers) not in self.lengths:
                raise ValueError
            return numbers
        number = self._number(value)
        if isinstance(self.default, int):
            if not number.is_integer():
                raise ValueError
            return int(number)
        return number

    def _number(self, value: Any) -> float:
        number = float(value)
        low, high = self.limits or (-math.inf, math.inf)
        if isinstance(value, bool) or not math.isfinite(number) or not low <= number <= high:
            raise ValueError
        return number


def setting(default: _Value, help: str, **details: Any) -> _Value:
    """Declare a field of a `Declared` dataclass. `details` are the other fields of `Spec`."""
    return field(default=default, metadata={"help": help, **details})


@dataclass(frozen=True)
class Declared:
    """A frozen dataclass of `setting` fields, which is valid if it exists."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.check(getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        return {f.name: Spec(f.name, f.default, **f.metadata) for f in fields(cls) if f.metadata}

    def changed(self: _Self, values: Mapping[str, object]) -> _Self:
        """A copy with these values. An unknown name is refused, with the nearest known one."""
        refuse_unknown(values, self.specs())
        return replace(self, **values)


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0)[0]
            raise SettingError(
                f"there is no parameter {reprlib.repr(name)}: did you mean '{nearest}'?"
            )
