import pytest

import fqfs
from fqfs.archive.format.frames import MAGIC
from fqfs.archive.format.metadata import Header
from fqfs.archive.write.inputs import Inputs
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.options import Level


@pytest.mark.parametrize(("required", "version"), [((), 1), ((1,), 1), ((2, 1), 2)])
def test_an_archive_has_the_lowest_version_that_holds_it(tmp_path, required, version):
    (source := tmp_path / "a.fq").write_bytes(b"@r\nACGT\n+\nFFFF\n")
    with Inputs([source], 1, tmp_path) as inputs, (archive := tmp_path / "a.fqfs").open("w+b") as file:
        writer = write_blocks(file, Header(inputs.names, Level.FAST), inputs.read, Settings(Level.FAST))
        for needed in required:
            writer.require(needed)
        writer.seal(inputs.members)
    data = archive.read_bytes()
    assert data.startswith(MAGIC + bytes([version, 0])) and fqfs.info(archive)["format"] == version
    fqfs.verify(archive, source)
    archive.write_bytes(MAGIC + bytes([3 - version]) + data[len(MAGIC) + 1 :])
    with pytest.raises(fqfs.DamagedError, match="bytes 0:10"):
        fqfs.verify(archive)
