"""The watcher: compresses FASTQ files while they grow."""
