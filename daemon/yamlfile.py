"""Reads YAML so that every complaint names its line.

A value is read as its key demands, not as YAML would guess: `name: 007` and `name: no` stay text.
"""

import codecs
import difflib
import os
import re
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml

from fqfs.errors import UsageError, file_errors

Choice = TypeVar("Choice", bound=StrEnum)
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_DURATION = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*(|s|sec|second|m|min|minute|h|hr|hour|d|day|w|week)s?")
_LONGEST_TIME = 100 * 365 * 86_400  # timers overflow at three times this
_LARGEST_FILE, _LONGEST_VALUE = 1 << 20, 4096
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Value(NamedTuple):
    file: Path
    node: yaml.Node

    def error(self, message: str) -> UsageError:
        return UsageError(f"line {self.node.start_mark.line + 1}: {message}", self.file)


Reader = Callable[[Value], Any]


def _decoded(data: bytes, file: Path) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:  # YAML starts with an ASCII character, so a zero byte gives UTF-16 away
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")
    try:
        return data.decode(encoding).rstrip("\x1a")  # DOS tools end a file so
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"line {line}: this is not Unicode text. Save the file as UTF-8.", file) from None


def read(file: Path) -> Value:
    with file_errors(file), file.open("rb") as opened:
        data = opened.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise UsageError("it is too large to be a file of settings. Check the path.", file)
    # YAML refuses a tab even at the end of a line.
    source = re.sub(r"(?<![ \t])[ \t]++(?=\r|\n|\Z)", "", _decoded(data, file))
    try:
        node = yaml.compose(source, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if (at := source.find("\xa0")) >= 0:
            line = source.count("\n", 0, at) + 1
            raise UsageError(f"line {line}: it has a no-break space. Type a plain one.", file) from None
        raise UsageError(
            f'line {line}: {error.problem}. Indent with spaces, and put patterns in quotes: "*.fastq".', file
        ) from None
    except yaml.reader.ReaderError as error:
        line = source.count("\n", 0, error.position) + 1
        raise UsageError(f"line {line}: it has a control character. Remove that.", file) from None
    except RecursionError:
        raise UsageError("its brackets or lists are nested too deeply. Remove them.", file) from None
    except (ValueError, OverflowError):
        raise UsageError("a \\U escape or the %YAML line has too large a number. Fix that.", file) from None
    if node is None:
        raise UsageError("it has no settings. Start from 'fqfs install --print-config'.", file)
    return Value(file, node)


def _pairs(value: Value) -> dict[str, tuple[Value, Value]]:
    """Return each key's place and value, with those that `<<` brings in."""
    found: dict[str, tuple[Value, Value]] = {}
    waiting, seen = [value], set[yaml.Node]()
    while waiting:
        if (current := waiting.pop()).node not in seen:  # merges can repeat, and go round in circles
            seen.add(current.node)
            found = _own_pairs(current, waiting) | found
    return found


def _own_pairs(value: Value, merges: list[Value]) -> dict[str, tuple[Value, Value]]:
    """What `<<` names is appended to `merges`."""
    if not isinstance(value.node, yaml.MappingNode):
        raise value.error("settings are expected here. Write each as 'key: value'.")
    own: dict[str, tuple[Value, Value]] = {}
    for nodes in value.node.value:
        key, item = (Value(value.file, node) for node in nodes)
        if not isinstance(key.node, yaml.ScalarNode):
            raise key.error("a setting's name is expected here. Write it like 'key: value'.")
        if key.node.tag == _MERGE:
            merges.append(item)
        elif own.setdefault(key.node.value, (key, item))[0] is not key:
            raise key.error(f"'{key.node.value}' is set twice. Remove one.")
    return own


def mapping(value: Value, readers: Mapping[str, Reader], required: str | None = None) -> dict[str, Any]:
    """Return what each key's reader makes of its value. A null leaves the key at its default."""
    found = {}
    for name, (key, item) in _pairs(value).items():
        if name not in readers:
            close = difflib.get_close_matches(name.lower(), readers, 1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(readers)}."
            raise key.error(f"'{name}' is not a setting here. {remedy}")
        try:
            if item.node.tag != _NULL:
                found[name] = readers[name](item)
        except UsageError as error:
            raise error if error.path else key.error(f"{name}: {error.message}") from None
    if required and required not in found:
        raise value.error(f"this entry has no '{required}'. Add it.")
    return found


def items(value: Value, example: str) -> list[Value]:
    if not isinstance(value.node, yaml.SequenceNode):
        raise UsageError(f"a list is expected. Write it like: {example}")
    return [Value(value.file, node) for node in value.node.value]


def text(value: Value) -> str:
    if not isinstance(value.node, yaml.ScalarNode) or not value.node.value or "\0" in value.node.value:
        raise UsageError("one value is expected. Write it after the colon, without brackets.")
    found: str = value.node.value
    if len(found) > _LONGEST_VALUE:
        raise UsageError(f"it has over {_LONGEST_VALUE:,} characters. Shorten it.")
    if found[0] in "\u201c\u201e\u2018" or found != found.strip():
        raise UsageError(f"'{found}' has curly quotes or a space around it. Type it again in a text editor.")
    return os.fsdecode(found.encode(errors="surrogatepass"))  # file names are UTF-8 whatever the locale


def texts(value: Value) -> tuple[str, ...]:
    return tuple(map(text, items(value, '["first", "second"]')))


def path(value: Value) -> Path:
    """A relative path starts at the file's folder, so that it means the same under systemd."""
    try:
        return value.file.absolute().parent / Path(text(value)).expanduser()
    except RuntimeError:
        raise UsageError(f"'{text(value)}' starts with an unknown user. Write the whole path.") from None


def boolean(value: Value) -> bool:
    if text(value).lower() not in _BOOLEANS:
        raise UsageError(f"'{text(value)}' is neither true nor false. Write one of these.")
    return _BOOLEANS[text(value).lower()]


def choice(value: Value, kind: type[Choice]) -> Choice:
    try:
        return kind(text(value).lower())
    except ValueError:
        raise UsageError(f"'{text(value)}' is not a choice. Use one of: {', '.join(kind)}.") from None


def duration(value: Value) -> float:
    return parse_duration(text(value))


def parse_duration(written: str) -> float:
    """Return the seconds in `300`, `5m` or `7 days`. `1M` could mean a month, and `5ms` is no plural."""
    found = _DURATION.fullmatch(written.lower())
    if not found or written.endswith("M") or re.search(r"[\d\s][smhdw]s$", written.lower()):
        raise UsageError(f"'{written}' is not a time. Write seconds, or like 30s, 5m, 12h or 7d.")
    if (seconds := float(found[1]) * _SECONDS[found[2][:1] or "s"]) > _LONGEST_TIME:
        raise UsageError(f"'{written}' is over 100 years. Write a shorter time.")
    return seconds
