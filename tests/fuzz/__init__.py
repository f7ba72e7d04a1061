"""Fuzzing: any input gives a right result or a `fqfs.Error`, in little time and memory."""
