"""The mount: shows archives as ordinary FASTQ files."""
