"""A TOML file as nested dictionaries, and changes to it by dotted key."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from data_feeds import ConfigError

_PATH_WITH_BACKSLASH = re.compile(r'^[^#\n]*\b(?:file|type|prepare)\s*=\s*\[?\s*"[^"\n]*?(?<!\\)\\(?!\\)', re.MULTILINE)
_QUOTE_PATHS = "Write Windows paths with forward slashes, or in single quotes: 'C:\\data\\cds.csv'."


def read_document(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except FileNotFoundError:
        raise ConfigError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ConfigError(f"{path}, line {line}, is not UTF-8. Save the file as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # "data\new.csv" is valid TOML, with a line break in it.
    if match := _PATH_WITH_BACKSLASH.search(text):
        line = text[: match.end()].count("\n") + 1
        raise ConfigError(f"{path}, line {line}: a backslash in double quotes starts an escape. {_QUOTE_PATHS}")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = _QUOTE_PATHS if re.search(r"backslash|escape|hex|'\\'", str(error), re.IGNORECASE) else ""
        raise ConfigError(f"{path} is not valid TOML: {error}. {hint}".strip()) from None


def parse_value(text: str) -> Any:
    """A TOML value where the text is one; otherwise the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return {"true": True, "false": False, "none": None}.get(text.strip().lower(), text.strip())


def parse_values(text: str) -> list[Any]:
    """Values separated by commas, with or without brackets around them."""
    for candidate in (text, f"[{text}]"):
        if isinstance(values := parse_value(candidate), list):
            return values
    return [parse_value(part) for part in text.strip().removeprefix("[").removesuffix("]").split(",")]


def split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, value = assignment.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"'{assignment}' must be written as key=value, for example strategy.appetite=0.75.")
    return key.strip(), value


def with_changes(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set. None removes a key. In a list of tables, a number picks one; no number means all."""
    changed = copy.deepcopy(dict(document))
    for key, value in changes.items():
        _assign(changed, key.split("."), value, key)
    return changed


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    head, *rest = path
    if isinstance(node, list):
        if head.isdigit() and int(head) >= len(node):
            raise ConfigError(f"Cannot set {key}: that list has {len(node)} entries, counted from 0.")
        if head.isdigit() and not rest:
            node[int(head)] = copy.deepcopy(value)
            return
        for entry in [node[int(head)]] if head.isdigit() else node:
            _assign(entry, rest if head.isdigit() else path, value, key)
    elif not isinstance(node, dict):
        raise ConfigError(f"Cannot set {key}: what comes before '{head}' is a value, not a table.")
    elif rest:
        if head in node or value is not None:
            _assign(node.setdefault(head, {}), rest, value, key)
    elif value is None:
        node.pop(head, None)
    else:
        node[head] = copy.deepcopy(value)
