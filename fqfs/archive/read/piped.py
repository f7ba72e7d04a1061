"""An archive that arrives through a pipe. Its index comes last, so it is first copied to an unnamed file."""

import os
import shutil
import stat
import tempfile

from fqfs.archive.format.frames import MAGIC, FrameFile
from fqfs.errors import StrPath, UsageError, file_errors
from fqfs.util.descriptors import descriptor_of, input_label


class PipedFrames(FrameFile):
    def pass_access_to(self, descriptor: int) -> None:
        """A pipe has none that a file could take."""


def piped_frames(archive: StrPath) -> FrameFile:
    """It is not for named pipes: in a folder of archives, one would stop whoever reads the folder."""
    descriptor, label = descriptor_of(archive), input_label(archive)
    assert descriptor is not None
    if os.isatty(descriptor):
        raise UsageError("this is a terminal. Name an archive, or pipe one in.", label)
    with file_errors(label):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and not os.lseek(descriptor, 0, os.SEEK_CUR):
            return FrameFile(os.dup(descriptor), label)
    with (
        file_errors(tempfile.gettempdir()),
        open(descriptor, "rb", closefd=False) as pipe,
        tempfile.TemporaryFile() as copy,
    ):
        copy.write(head := pipe.read(len(MAGIC)))
        if head == MAGIC:  # anything else is refused for its first bytes, and may be endless
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        return PipedFrames(os.dup(copy.fileno()), label)
