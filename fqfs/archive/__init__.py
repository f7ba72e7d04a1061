"""The archive file: frames, index, writer and reader."""
