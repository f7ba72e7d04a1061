import contextlib
import json
from collections.abc import Iterator
from typing import Any

import typer

import fqfs
from fqfs.cli.shared import ArchiveOrFolderArguments, Failures, JsonOption, LiveOption, archives_in
from fqfs.errors import printable
from fqfs.storage import located


def _recipe_line(recipe: dict[str, Any], source_size: int) -> str:
    cost = f" costs {recipe['size']:,} bytes, {recipe['size'] / (source_size or 1):.2%} of the source"
    needs = f"; it needs {' and '.join(recipe['libraries'])} until you run fqfs repack"
    return f"exact gzip{cost if recipe['size'] else ''}{needs if recipe['libraries'] else ''}"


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
    if len(found["sets"]) > 1:
        yield f"bundle     {len(found['members']):,} files, in {len(found['sets']):,} lanes or batches"
    for member in found["members"]:
        yield f"member     {member['name']}: {member['records']:,} records, {member['size']:,} bytes of text"
        if member["digest"]:
            source = f"{member['source_size']:,} bytes ({member['wrapping']})"
            yield f"           from {source}, XXH3-128 {member['digest']}"
        if member["md5"]:
            yield f"           MD5 {member['md5']}"
            yield f"           SHA-256 {member['sha256']}"
        if recipe := member["recipe"]:
            yield f"           {_recipe_line(recipe, member['source_size'])}"
        if tail := member["tail_size"]:
            yield f"           {tail:,} bytes after the gzip data are {'kept' if recipe else 'not kept'}"
        if member["malformed"]:
            yield f"           malformed text in {member['malformed']:,} places, kept as it is"
    for name, stored in sorted(found["streams"].items(), key=lambda item: -item[1]):
        yield f"stream     {name:11}{stored:15,} {stored / size:6.1%}"


def command(
    archives: ArchiveOrFolderArguments, as_json: JsonOption = False, live: LiveOption = False
) -> None:
    """Show each archive's files (its members), and the bytes that each stream takes."""
    failures, listed = Failures(), []
    found = [archive for archive, _ in archives_in(archives, failures)]
    is_one = len(archives) == 1 and found in (archives, [located(archives[0])])
    with contextlib.suppress(BrokenPipeError):  # typer would call that a failure
        for archive in found:
            with failures.noted():
                listed.append({"path": str(archive)} | fqfs.info(archive, live=live))
                if not as_json:
                    heading = [] if is_one else [""] * (len(listed) > 1) + [f"archive    {archive}"]
                    print("\n".join(map(printable, [*heading, *_lines(listed[-1])])))
        if as_json and not is_one:
            print(json.dumps(listed, indent=2))
        elif as_json and listed:
            print(json.dumps({key: value for key, value in listed[0].items() if key != "path"}, indent=2))
    raise typer.Exit(failures.exit_code)
