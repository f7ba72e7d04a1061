"""Small helpers that know nothing of FASTQ: durable writes, the cache folder, ordered work on threads, and
systemd's socket."""
