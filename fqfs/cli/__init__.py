"""The command line. Each command is the function `command` in the module of its name."""

import copy
import functools
import gc
import importlib
import logging
import os
import re
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from fqfs.errors import Error, UsageError, printable
from fqfs.version import VERSION

COMMANDS = (
    "compress",
    "decompress",
    "cat",
    "info",
    "verify",
    "repack",
    "salvage",
    "watch",
    "status",
    "check",
    "restore",
    "forget",
    "mount",
    "umount",
    "backfill",
    "install",
    "warmup",
    "demo",
)
_BULK_COMMANDS = ("compress", "decompress", "cat", "verify", "repack", "salvage", "check", "restore", "mount")
_URL_IN_WORD = re.compile(r"^(?:-[a-z]|--[a-z-]+=)?([a-z][a-z0-9]+://.*)")  # alone, or joined to its flag
_PATHS_AS_TEXT = ("files", "output", "against")  # arguments that may also be "-"
# Repeating one of these asks for two things. With any other flag, a script may be overriding its own default.
_NEVER_OVERRIDDEN = ("records", "byte_range")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fqfs {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Compress FASTQ losslessly as it is written, and read the archives as ordinary files."""


class _Command(TyperCommand):
    """Left alone, the parser silently keeps the last value of a flag that is given twice."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = {
            flag.name: copy.copy(flag)
            for flag in self.params
            if flag.param_type_name == "option" and not flag.multiple and not getattr(flag, "is_flag", False)
        }
        for flag in single.values():
            flag.multiple = True
        collecting = copy.copy(self)
        collecting.params = [single.get(flag.name, flag) for flag in self.params]
        given, _, _ = collecting.make_parser(ctx).parse_args(list(args))
        for name, flag in single.items():
            values = given.get(name or "")
            if isinstance(values, list) and len(set(values)) > 1:
                if name in _NEVER_OVERRIDDEN:
                    raise UsageError(f"{flag.opts[0]} is given twice, with different values. Give it once.")
                logging.getLogger("fqfs").warning(
                    "%s is given more than once. The last counts.", flag.opts[0]
                )
        if given.get("output") == ["-"] and self.name not in ("compress", "repack"):
            raise UsageError("-o takes a folder here. For text on standard output, use fqfs cat.")
        return super().parse_args(ctx, args)


def build_app(commands: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in commands:
        app.command(name, cls=_Command)(
            _refuse_urls_for_paths(importlib.import_module(f"fqfs.cli.{name}").command)
        )
    return app


def _refuse_urls_for_paths(command: Callable[..., None]) -> Callable[..., None]:
    """Where a command takes a path, a URL would become a folder "s3:", and its secrets part of a message."""

    @functools.wraps(command)
    def checked(**given: object) -> None:
        urls = {Path(text) for word in sys.argv for text in _URL_IN_WORD.findall(word)}
        for name, value in given.items():
            for one in value if isinstance(value, list) else [value]:
                if (Path(one) if isinstance(one, str) and name in _PATHS_AS_TEXT else one) in urls:
                    raise UsageError(f"the {name.replace('_', ' ')} cannot be a URL here. Give a local path.")
        command(**given)

    return checked


def _spread_against(arguments: list[str]) -> list[str]:
    """Rewrite `--against A B` as `--against A --against B`. The parser has no options that take a list."""
    spread, is_listing = list[str](), False
    for index, argument in enumerate(arguments):
        if argument == "--":
            return spread + arguments[index:]
        is_value = argument == "-" or not argument.startswith("-")
        spread += ["--against"] * (is_listing and is_value and spread[-1] != "--against") + [argument]
        is_listing = argument == "--against" or (is_listing and is_value)
    return spread


def _terminate(number: int, _: FrameType | None) -> NoReturn:
    """Leave by an exception, so that partial output is removed on the way."""
    sys.exit(128 + number)


def _run(arguments: list[str]) -> int:
    if len(arguments) == 4 and arguments[2] == "-o" and "/" in arguments[0]:
        arguments = ["mount", *arguments]  # how mount.fuse3 calls us for an fstab line of type fuse.fqfs
    commands = tuple(name for name in COMMANDS if [name] == arguments[:1]) or COMMANDS
    try:
        status = build_app(commands)(
            _spread_against(arguments) or ["--help"], prog_name="fqfs", standalone_mode=False
        )
        sys.stdout.flush()
    except Error as error:
        logging.getLogger("fqfs").error("%s", error)
        return error.exit_code
    except BrokenPipeError:
        return 0
    except MemoryError:
        logging.getLogger("fqfs").error("out of memory. Lower --memory or --threads.")
        return 1
    except OSError as error:
        logging.getLogger("fqfs").error(
            "%s: %s", printable(str(error.filename or "standard output")), error.strerror
        )
        return 1
    except typer.Abort:
        return 128 + signal.SIGINT
    except typer.TyperException as error:
        topic = f"fqfs {commands[0]}" if len(commands) == 1 else "fqfs"
        logging.getLogger("fqfs").error("%s See '%s --help'.", printable(error.format_message()), topic)
        return error.exit_code
    return status if isinstance(status, int) else 0


def main() -> NoReturn:
    gc.set_threshold(
        50_000
    )  # imports make many objects and no garbage; collecting would only delay the start
    if sys.argv[1:2] and sys.argv[1] in _BULK_COMMANDS:
        from fqfs.util.allocator import keep_freed_memory

        keep_freed_memory()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start a thread a core, for nothing
    logging.basicConfig(format="fqfs: %(message)s", level=logging.WARNING)
    if sys.argv[1:2] in (["compress"], ["repack"]):  # say which reference an archive will depend on
        logging.getLogger("fqfs.archive.choosing").setLevel(logging.INFO)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)
    status = _run(sys.argv[1:])
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what could not be written must not fail again at exit
    gc.freeze()  # spares the exit a last walk over every object
    sys.exit(status)
