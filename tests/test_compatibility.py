"""What users' scripts rely on must stay: the API, commands, flags, configuration keys and JSON fields.

compatibility.txt holds one promise a line. Additions to the product pass. To promise them too, run

    PYTHONPATH=tests .venv/bin/python tests/test_compatibility.py

which only ever adds lines.
"""

import dataclasses
import inspect
import json
import shutil
import tempfile
from enum import Enum
from pathlib import Path

import pytest
import typer.main

import fqfs
from fqfs.cli import build_app
from fqfs.daemon import config
from support import parts

SNAPSHOT = Path(__file__).with_name("compatibility.txt")
GOLDEN = parts.ROOT / "tests" / "golden"
REQUIRED = " is required"  # the one kind of line that may go, and must not come


def shown(value):
    return repr(value.value if isinstance(value, Enum) else str(value) if isinstance(value, Path) else value)


def signature_lines(name, function):
    yield f"{name}()"
    parameters = (found for found in inspect.signature(function).parameters.values() if found.name != "self")
    for place, parameter in enumerate(parameters):
        subject = f"{name}() {parameter.name}"
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name}() takes any {parameter.kind.description}"
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{subject} is argument {place}"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{subject} is a keyword"
        has_default = parameter.default is not parameter.empty
        yield f"{subject} defaults to {shown(parameter.default)}" if has_default else subject + REQUIRED


def class_lines(name, kind):
    for base in kind.__mro__[1:-1]:
        yield f"{name} derives from {base.__name__}"
    if issubclass(kind, fqfs.Error):
        yield f"{name} exits with {kind.exit_code}"
    elif issubclass(kind, tuple):
        yield f"{name} unpacks to {', '.join(kind._fields)}"
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    else:
        yield from signature_lines(name, kind)
    for member, value in vars(kind).items():
        if not member.startswith("_") or member in ("__enter__", "__exit__", "__len__", "__iter__"):
            yield f"{name}.{member}"
            if inspect.isfunction(value) and not member.startswith("_"):
                yield from signature_lines(f"{name}.{member}", value)


def api_lines():
    for name in [*fqfs.__all__, "__version__"]:
        yield f"fqfs.{name}"
        if inspect.isclass(value := getattr(fqfs, name)):
            yield from class_lines(f"fqfs.{name}", value)
        elif callable(value):
            yield from signature_lines(f"fqfs.{name}", value)


def parameter_lines(name, command):
    yield f"{name}()"
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        is_argument, kind = parameter in arguments, parameter.type
        labels = [f"argument {arguments.index(parameter)}"] if is_argument else parameter.opts
        for subject in (f"{name}() {label}" for label in [*labels, *parameter.secondary_opts]):
            yield f"{subject} {'is a switch' if getattr(parameter, 'is_flag', False) else 'takes a value'}"
            yield from (f"{subject} may be {choice}" for choice in getattr(kind, "choices", ()))
            if parameter.multiple or parameter.nargs == -1:
                yield f"{subject} may be repeated"
            if parameter.required:
                yield subject + REQUIRED
            elif parameter.default is not None:
                yield f"{subject} defaults to {shown(parameter.default)}"


def command_lines():
    root = typer.main.get_command(build_app())
    for name, command in {"fqfs": root, **root.commands}.items():
        yield from parameter_lines(name, command)


def config_lines():
    tables = (("", config._KEYS, config.Config), ("watch.", config._WATCH_KEYS, config.Watch))
    for prefix, keys, kind in tables:
        defaults = {field.name: field.default for field in dataclasses.fields(kind)}
        for key in keys:
            yield prefix + key
            if (default := defaults.get(key, dataclasses.MISSING)) is not dataclasses.MISSING:
                yield f"{prefix}{key} defaults to {shown(default)}"
            if isinstance(default, Enum):
                yield from (f"{prefix}{key} may be {choice.value}" for choice in type(default))


def field_lines(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from field_lines(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from field_lines(f"{path}[]", item)
    elif value is not None:
        yield f"{path} is a {({bool: 'boolean', str: 'string'}).get(type(value), 'number')}"


def json_lines():
    for name in ("gzip", "odd-default", "reference-default"):
        yield from field_lines(
            "info", json.loads(parts.fqfs("info", "--json", GOLDEN / f"{name}.fqfs").stdout)
        )
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(GOLDEN / "gzip.fqfs", folder)
        Path(folder, "broken.fqfs").write_bytes(b"no archive")
        done = parts.fqfs("status", "--json", "--archive-dir", folder, status=1)
    yield from field_lines("status", json.loads(done.stdout))


SURFACES = {"api": api_lines, "command": command_lines, "config": config_lines, "json": json_lines}


def present(surface):
    return {f"{surface}: {line}" for line in SURFACES[surface]()}


def broken(promised, found):
    """Return the promises that no longer hold, and what old calls would now have to give."""
    lost = {line for line in promised - found if not line.endswith(REQUIRED)}
    demanded = {line for line in found - promised if line.endswith(REQUIRED)}
    return sorted(lost | {line for line in demanded if line.partition("()")[0] + "()" in promised})


@pytest.mark.parametrize("surface", SURFACES)
def test_nothing_promised_is_lost(surface):
    promised = {line for line in SNAPSHOT.read_text().splitlines() if line.startswith(f"{surface}: ")}
    assert promised
    assert broken(promised, present(surface)) == []


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda a, b=1, c=2, *, d=3: None, True),
        (lambda a=0, b=1: None, True),
        (lambda a: None, False),
        (lambda a, b=2: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
        (lambda renamed, b=1: None, False),
    ],
)
def test_only_additions_to_a_signature_pass(later, is_compatible):
    promised = set(signature_lines("f", lambda a, b=1: None))
    assert (not broken(promised, set(signature_lines("f", later)))) == is_compatible


if __name__ == "__main__":
    lines = set(SNAPSHOT.read_text().splitlines())
    found = set().union(*map(present, SURFACES))
    if faults := broken(lines, found):
        raise SystemExit("\n".join(["These promises are broken:", *faults]))
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(lines | found)))
