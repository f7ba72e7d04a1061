import contextlib
import json
from collections.abc import Iterator
from typing import Any

import fqfs
from fqfs.cli.shared import ArchiveArgument, JsonOption, LiveOption
from fqfs.errors import printable


def _lines(found: dict[str, Any]) -> Iterator[str]:
    size, text_size = found["size"], found["text_size"]
    yield f"format     {found['format']}, level {found['level']}{'' if found['sealed'] else ', not sealed'}"
    yield f"size       {size:,} bytes for {text_size:,} of text ({text_size / size:.2f}x)"
    yield f"blocks     {found['blocks']:,}"
    yield f"parity     {'yes' if found['parity'] else 'no'}"
    if found["reordered"]:
        yield "lossy      the order of the reads is not kept (--reorder)"
    if found["names_dropped"]:
        yield "lossy      the names of the reads are not kept (--drop-names)"
    if reference := found["reference"]:
        yield f"reference  {reference['name']}, {reference['length']:,} bases, digest {reference['digest']}"
    for member in found["members"]:
        yield f"member     {member['name']}: {member['records']:,} records, {member['size']:,} bytes of text"
        if member["digest"]:
            source = f"{member['source_size']:,} bytes ({member['wrapping']})"
            yield f"           from {source}, XXH3-128 {member['digest']}"
        if member["md5"]:
            yield f"           MD5 {member['md5']}"
            yield f"           SHA-256 {member['sha256']}"
        if recipe := member["recipe"]:
            yield f"           exact gzip{''.join(f', with {name}' for name in recipe['libraries'])}"
        if member["malformed"]:
            yield f"           malformed text in {member['malformed']:,} places, kept as it is"
    for name, stored in sorted(found["streams"].items(), key=lambda item: -item[1]):
        yield f"stream     {name:11}{stored:15,} {stored / size:6.1%}"


def command(archive: ArchiveArgument, as_json: JsonOption = False, live: LiveOption = False) -> None:
    """Show an archive's files (its members), and the bytes that each stream takes."""
    found = fqfs.info(archive, live=live)
    with contextlib.suppress(BrokenPipeError):  # typer would call that a failure
        print(json.dumps(found, indent=2) if as_json else "\n".join(map(printable, _lines(found))))
