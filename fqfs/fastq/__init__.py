"""FASTQ text to record batches and back."""
