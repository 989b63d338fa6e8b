"""ROS parameter files and NAME:=VALUE arguments, read without ROS."""

import io
import re
import reprlib
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.settings import Declared, SettingError
from kf_fusion.fusion.settings.declaration import refuse_unknown
from kf_fusion.recordings.foreign_parameters import (
    is_of_ekf,
    is_of_navsat,
    listed_inputs,
    of_named_inputs,
    without_foreign,
)
from kf_fusion.recordings.recording import Listener
from kf_fusion.recordings.text import open_text

MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 50

_Settings = TypeVar("_Settings", bound=Declared)
_Section = tuple[str, dict[str, Any]]  # the nodes that it is addressed to, and its parameters

_OUR_NODES = ("fusion_node", "sim_node")
_ALSO_THEIRS = {"map_frame", "odom_frame", "datum"}
OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_ROS_BOOLEANS = {"yes": True, "y": True, "on": True, "no": False, "n": False, "off": False}


class _Given(NamedTuple):
    value: Any
    where: str  # how a refusal of it begins


def load_parameters(
    defaults: _Settings,
    files: Iterable[Path | str] = (),
    assignments: Iterable[str] = (),
    node: str | None = None,
    usual_node: str = "fusion_node",
    on_notice: Listener | None = None,
) -> _Settings:
    """`defaults`, changed by each file in turn and then by each NAME:=VALUE.

    Of a file, this takes what ROS would give to `node`. With no `node`, that is the one called
    `usual_node` in any namespace, or else the one whose parameters are ours.
    """
    in_files = [
        (file, _from_file(file, defaults, node, usual_node, Notices(on_notice)))
        for file in map(Path, files)
    ]
    assigned = dict(map(_assigned, assignments))
    # One file may list an input, and another give its settings.
    listed = set[str]().union(listed_inputs(assigned), *(listed_inputs(v) for _, v in in_files))
    given: dict[str, _Given] = {}
    for file, values in in_files:
        warn = partial(Notices(on_notice).warn, "foreign_config")
        values = without_foreign(_without_those_of_ros(values), defaults.specs(), warn, listed)
        given |= {name: _Given(value, f"{file}: ") for name, value in values.items()}
    given |= {name: _Given(value, "") for name, value in _without_those_of_ros(assigned).items()}
    return _changed(defaults, given, listed)


def names_by_address(path: Path, node: str) -> tuple[set[str], set[str]]:
    """The parameters that a file gives the node of this full name, and those that it does not."""
    ours: set[str] = set()
    others: set[str] = set()
    root = _compose(read_parameter_file(path), str(path))
    for pattern, values in _sections(root, "") if root else ():
        (ours if _matches(pattern, node) else others).update(values)
    return ours, others


def sections_in(path: Path) -> list[_Section]:
    """Each node's parameters, as text. ROS 1 has them straight under a node's name, or bare."""
    root = _compose(read_parameter_file(path), str(path))
    return (list(_sections(root, "")) or list(_ros1_sections(_value(root), ""))) if root else []


def unread_keys(path: Path) -> list[tuple[str, str]]:
    """The keys that ROS would give to no node, each with the reason."""
    root = _compose(read_parameter_file(path), str(path))
    return list(_unread_keys(root, is_read=not any(_sections(root, "")))) if root else []


def as_boolean(value: object) -> bool | None:
    return (_ROS_BOOLEANS | {"true": True, "false": False}).get(str(value).lower())


def read_parameter_file(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise SettingError(f"{path} is over {MAX_CHARACTERS} characters: give a parameter file")
    # Text that was copied from a web page has no-break spaces in it.
    return text.rstrip("\x1a").replace("\xa0", " ")


def yaml_events(text: str, source: str) -> Iterator[Any]:
    """PyYAML's events, of text that is valid, not too deep, and free of aliases."""
    import yaml

    depth = 0
    with _explained(text, source):
        for event in yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise SettingError(f"{source} nests deeper than {MAX_DEPTH} levels: flatten it")
            if isinstance(event, yaml.AliasEvent):
                raise SettingError(
                    f"{source} uses the alias *{event.anchor}, which ROS does not allow: "
                    "write the value out"
                )
            yield event


def _assigned(assignment: str) -> tuple[str, Any]:
    name, is_assignment, text = assignment.partition("=")
    if not is_assignment:
        raise SettingError(f"-p {assignment} has no value: write NAME:=VALUE")
    name = name.removesuffix(":").strip()
    is_yaml = text.lstrip().startswith(("[", '"', "'"))
    return name, _value(_compose(f"- {text}", f"-p {name}"))[0] if is_yaml else text


def _without_those_of_ros(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not name.startswith(OWNED_BY_ROS)}


def _changed(defaults: _Settings, given: dict[str, _Given], listed: set[str]) -> _Settings:
    """`listed` are the inputs that were listed anywhere. A later list may have left some out."""
    specs, values = defaults.specs(), {}
    dotted = {name: given[name] for name in given if "." in name and "inputs" in specs}
    for name in (name for name in given if name not in dotted):
        value, where = given[name]
        with _located(where):
            refuse_unknown([name], specs)
            if isinstance(specs[name].default, bool):
                value = _ROS_BOOLEANS.get(str(value).lower(), value)
            values[name] = specs[name].check(value)
    names = values.get("inputs", ())
    for owner in dict.fromkeys([*names, *(name.partition(".")[0] for name in dotted)]):
        if owner in listed and owner not in names:
            continue
        own = {name: each for name, each in dotted.items() if name.partition(".")[0] == owner}
        values |= {name: each.value for name, each in own.items()}
        # Each is tried by itself, so that a refusal names its file.
        alone: dict[str, Any] = {"inputs": [owner] * (owner in names)}
        if kind := own.get(f"{owner}.kind"):
            alone[f"{owner}.kind"] = kind.value
        with _located((kind or given.get("inputs") or _Given(None, "")).where):
            defaults.changed(alone)
        for name, (value, where) in own.items():
            with _located(where):
                defaults.changed(alone | {name: value})
    return defaults.changed(values)


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{where}{error}") from None


def _from_file(
    path: Path, defaults: Declared, node: str | None, usual_node: str, notices: Notices
) -> dict[str, Any]:
    root = _compose(read_parameter_file(path), str(path))
    if root is None:
        notices.warn("empty_config", f"{path} is empty, so it changes nothing")
        return {}
    sections = list(_sections(root, ""))
    _check_is_migrated(path, sections or list(_ros1_sections(_value(root), "")), defaults)
    if not sections:
        return _bare_parameters(path, root, notices)
    node = node or _our_node(path, sections, defaults, usual_node)
    ours = [values for pattern, values in sections if _matches(pattern, "/" + node.strip("/"))]
    if not ours:
        names = ", ".join(pattern for pattern, _ in sections)
        raise SettingError(
            f"nothing in {path} is addressed to {node}, only to {names}: "
            "put the parameters under '/**:', or pick a node with --node"
        )
    return {name: value for values in ours for name, value in values.items()}


def _check_is_migrated(path: Path, sections: list[_Section], defaults: Declared) -> None:
    """A file that has parameters of ours may set up robot_localization's nodes beside them."""
    is_theirs = is_ours = False
    for pattern, values in sections:
        is_their_node = is_of_ekf(values) or is_of_navsat(values)
        known = (defaults.specs().keys() & values) - (_ALSO_THEIRS if is_their_node else set())
        known |= of_named_inputs(values)
        is_theirs |= is_their_node
        least = 1 if pattern.endswith("*") else len(values) // 2 + 1
        is_ours |= pattern.endswith(_OUR_NODES) or len(known) >= least
    if is_theirs and not is_ours:
        raise SettingError(
            f"{path} is for robot_localization: convert it with "
            f"kf_fusion migrate {shlex.quote(str(path))} --out kf_fusion.yaml"
        )


def _ros1_sections(values: Any, name: str) -> Iterator[_Section]:
    if isinstance(values, dict):
        if own := {key: value for key, value in values.items() if not isinstance(value, dict)}:
            yield name, own
        for key, value in values.items():
            yield from _ros1_sections(value, f"{name}/{key.strip('/')}")


def _bare_parameters(path: Path, root: Any, notices: Notices) -> dict[str, Any]:
    layout = "put the parameters under '/**:' and then 'ros__parameters:', with two underscores"
    values = _value(root)
    is_bare = isinstance(values, dict) and all(
        name in listed_inputs(values) for name in values if isinstance(values[name], dict)
    )
    if not is_bare:
        raise SettingError(f"{path} is not a ROS parameter file: {layout}")
    notices.warn("bare_config", f"{path} works here, but the node would refuse it: {layout}")
    return _flattened(values)


def _our_node(path: Path, sections: list[_Section], defaults: Declared, usual_node: str) -> str:
    known = defaults.specs().keys()
    named, renamed, namespaced = {}, {}, {}
    for pattern, values in sections:
        namespace, _, name = pattern.replace("/**", "").replace("*", "any").rpartition("/")
        own = _without_those_of_ros(values)
        is_like_ours = len(known & own | of_named_inputs(own)) * 2 > len(own)
        if pattern.endswith("*"):
            place = pattern.rpartition("/")[0].replace("/**", "").replace("*", "any")
            if place and is_like_ours:
                namespaced[f"{place}/{usual_node}"] = pattern
        elif name == usual_node:
            named[f"{namespace}/{name}"] = pattern
        elif is_like_ours and name not in _OUR_NODES:
            renamed[f"{namespace}/{name}"] = pattern
    candidates = {**(named or renamed), **namespaced}
    # /**/fusion_node beside /robot/fusion_node is one node, not two.
    nodes = [
        node
        for node, pattern in candidates.items()
        if not any(other != node and _matches(pattern, other) for other in candidates)
    ]
    if len(nodes) > 1:
        raise SettingError(f"{path} sets up {' and '.join(nodes)}: pick one with --node")
    return nodes[0] if nodes else usual_node


def _matches(pattern: str, node: str) -> bool:
    """As in ROS, * is one part of a name and ** is any number of parts."""
    parts = node.split("/")[1:]
    reached = {0}
    for word in pattern.split("/")[1:]:
        if word == "**":
            reached = set(range(min(reached, default=len(parts) + 1), len(parts) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(parts) and word in ("*", parts[at])}
    return len(parts) in reached


def _sections(node: Any, name: str) -> Iterator[_Section]:
    for key, child in node.value if node.id == "mapping" else ():
        if key.value == "ros__parameters":
            values = _value(child) or {}
            if not isinstance(values, dict):
                raise SettingError(
                    f"{child.start_mark.name} line {child.start_mark.line + 1} is not a "
                    "parameter: write 'name: value', with a space after the colon"
                )
            yield name or "/**", _flattened(values)
        else:
            yield from _sections(child, f"{name}/{str(key.value).strip('/')}")


def _flattened(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """As ROS names nested parameters: with dots."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        is_nested = isinstance(value, dict) and value
        flat |= _flattened(value, f"{prefix}{name}.") if is_nested else {prefix + name: value}
    return flat


def _unread_keys(node: Any, is_read: bool) -> Iterator[tuple[str, str]]:
    seen = set()
    for key, child in node.value if node.id == "mapping" else ():
        name = str(key.value)
        if child.id == "mapping":
            yield from _unread_keys(child, is_read or name == "ros__parameters")
        elif not is_read:
            yield name, "it is not under ros__parameters: check its indentation"
        elif name in seen:
            yield name, "it is given twice, and the last value counts"
        seen.add(name)


def _value(node: Any) -> Any:
    """Scalars stay text: each setting knows its type, and YAML 1.1 would misread 1e-3 and 010."""
    if node.id == "mapping":
        return {str(key.value): _value(child) for key, child in node.value}
    return [_value(child) for child in node.value] if node.id == "sequence" else node.value


def _compose(text: str, source: str) -> Any:
    import yaml

    for _ in yaml_events(text, source):
        pass
    stream = io.StringIO(text)
    stream.name = source  # for the marks of its nodes
    with _explained(text, source):
        documents = yaml.compose_all(stream, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        roots = [document for document in documents if document.value]
    if len(roots) > 1:
        raise SettingError(f"{source} holds several YAML documents: remove the '---' between them")
    return roots[0] if roots else None


@contextmanager
def _explained(text: str, source: str) -> Iterator[None]:
    import yaml

    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = "".join(text.splitlines()[mark.line : mark.line + 1]).strip() if mark else ""
        where = f" at line {mark.line + 1}, {reprlib.repr(line)}" if mark else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        has_tabs = re.search(r"^ *\t", text, re.MULTILINE)
        cure = "indent with spaces, not tabs" if has_tabs else "check indentation and brackets"
        raise SettingError(f"{source} is not valid YAML{where} ({problem}): {cure}") from None
