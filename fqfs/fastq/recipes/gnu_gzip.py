"""GNU gzip ends its blocks by a rule that no library has, so the installed program is asked."""

import contextlib
import functools
import os
import selectors
import shutil
import subprocess
from collections.abc import Generator, Iterable, Iterator

from fqfs.fastq.recipes.members import TRAILER_SIZE

_HEADER_SIZE = 10  # without a name
_PIPE_STEP = 1 << 16


@functools.cache
def _program() -> str | None:
    return shutil.which("gzip")


@functools.cache
def version() -> str:
    """Return what the program calls itself, such as `gzip 1.12`."""
    if program := _program():
        with contextlib.suppress(OSError):
            said = subprocess.run(
                [program, "--version"], stdin=subprocess.DEVNULL, capture_output=True, env={}, check=False
            )
            return said.stdout.partition(b"\n")[0].decode(errors="replace") or "an unknown gzip"
    return "no gzip program"


def deflate(texts: Iterable[bytes], level: int, rsyncable: bool) -> Generator[bytes]:
    """Yield the deflate stream. If the program is missing or fails, the stream is cut short."""
    if not (program := _program()):
        return
    command = [program, "-cn", f"-{level}", *(["--rsyncable"] if rsyncable else [])]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env={}
    ) as process:
        try:
            held, skip = b"", _HEADER_SIZE
            for data in _exchange(process, iter(texts)):
                held, skip = held + data[skip:], max(skip - len(data), 0)
                yield held[:-TRAILER_SIZE]
                held = held[-TRAILER_SIZE:]
        finally:
            process.kill()


def _exchange(process: "subprocess.Popen[bytes]", texts: Iterator[bytes]) -> Iterator[bytes]:
    """Feed a process and yield its output, never waiting on one pipe while the other is ready."""
    assert process.stdin and process.stdout
    os.set_blocking(process.stdin.fileno(), False)
    pending, pieces = memoryview(b""), filter(None, texts)
    with selectors.PollSelector() as selector:
        selector.register(process.stdin, selectors.EVENT_WRITE)
        selector.register(process.stdout, selectors.EVENT_READ)
        while True:
            if any(key.fileobj is process.stdout for key, _ in selector.select()):
                if not (data := process.stdout.read(_PIPE_STEP)):
                    return
                yield data
            elif pending := pending or memoryview(next(pieces, b"")):
                try:
                    pending = pending[process.stdin.write(pending) or 0 :]
                except BrokenPipeError:
                    return
            else:
                selector.unregister(process.stdin)
                process.stdin.close()
