"""The result of a conversion, with what became of every key."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Entry(NamedTuple):
    owner: str  # a node, or a file
    key: str
    text: str  # what it became, or why it did not


@dataclass
class Translation:
    settings: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)  # of fusion.launch.py
    converted: list[Entry] = field(default_factory=list)
    dropped: list[Entry] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)  # what the files do not settle
    advice: list[str] = field(default_factory=list)
