"""The result of a conversion, with what became of every key."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Entry(NamedTuple):
    owner: str  # a node, or a file
    key: str
    text: str  # what it became, or why it did not


class OurInput(NamedTuple):
    kind: str
    shown: str  # its launch argument, or its name


@dataclass
class Translation:
    settings: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)  # of fusion.launch.py
    inputs: dict[str, OurInput] = field(default_factory=dict)  # by topic
    converted: list[Entry] = field(default_factory=list)
    dropped: list[Entry] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)  # what the files do not settle
    advice: list[str] = field(default_factory=list)
