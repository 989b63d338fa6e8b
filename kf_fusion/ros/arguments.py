"""The parameters on a ROS command line, made acceptable before ROS parses them.

ROS refuses a list that mixes whole numbers with decimals, such as [0, -0.3, 0.52].
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from kf_fusion.recordings.parameters import read_parameter_file, yaml_events

_WHOLE = re.compile(r"[-+]?\d+")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@contextmanager
def tolerant_arguments(arguments: Sequence[str]) -> Iterator[list[str]]:
    """The same arguments, with mended copies of any parameter files that need it."""
    mended = list(arguments)
    with TemporaryDirectory(prefix="kf_fusion_") as folder:
        for index, (flag, value) in enumerate(pairwise(arguments), start=1):
            if flag in ("-p", "--param") and ":=" in value:
                name, text = value.split(":=", 1)
                mended[index] = f"{name}:={_with_uniform_lists(text, name)}"
            elif flag == "--params-file":
                content = _with_uniform_lists(read_parameter_file(Path(value)), value).encode()
                if content != Path(value).read_bytes():
                    copy = Path(folder, f"{index}_{Path(value).name}")
                    copy.write_bytes(content)
                    mended[index] = str(copy)
        yield mended


def _with_uniform_lists(text: str, source: str) -> str:
    ends: list[int] = []  # of the whole numbers that need a decimal point
    items: list[yaml.ScalarEvent] = []
    for event in yaml_events(text, source):
        if isinstance(event, yaml.SequenceStartEvent):
            items = []
        elif isinstance(event, yaml.ScalarEvent):
            items.append(event)
        elif isinstance(event, yaml.SequenceEndEvent):
            whole = [item for item in items if _WHOLE.fullmatch(item.value)]
            is_numeric = all(not item.style and _DECIMAL.fullmatch(item.value) for item in items)
            if is_numeric and len(whole) < len(items):
                ends += [item.end_mark.index for item in whole if item.end_mark]
            items = []
    return ".0".join(text[a:b] for a, b in zip([0, *ends], [*ends, len(text)], strict=True))
