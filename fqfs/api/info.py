"""`fqfs.info`."""

from dataclasses import asdict
from typing import Any

from fqfs.archive.read.reader import ArchiveReader
from fqfs.errors import StrPath


def info(archive: StrPath, *, live: bool = False) -> dict[str, Any]:
    """Return what an archive says about itself, as `fqfs info --json` prints it. It decodes no block."""
    with ArchiveReader(archive, live=live) as reader:
        header, seal, size = reader.header, reader.contents.seal, reader.frames.size
        streams = dict(seal.streams) if seal else {}
        return {
            "format": reader.version,
            "level": header.level.value,
            "sealed": seal is not None,
            "reordered": header.reordered,
            "names_dropped": header.names_dropped,
            "parity": bool(reader.frames.parity),
            "size": size,
            "text_size": sum(member.size for member in reader.members),
            "blocks": reader.index.blocks,
            "contig_bases": header.contig_bases,
            "reference": asdict(header.reference) if header.reference else None,
            "members": [
                {**asdict(member), "plain_name": member.plain_name, "wrapping": member.wrapping.value}
                for member in reader.members
            ],
            "sets": [len(mates) for mates in reader.sets],
            "streams": {**streams, "framing": size - sum(streams.values())} if seal else {},
        }
