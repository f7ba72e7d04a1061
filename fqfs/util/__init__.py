"""Small helpers that know nothing of FASTQ: durable writes, ordered work on threads, and systemd's socket."""
