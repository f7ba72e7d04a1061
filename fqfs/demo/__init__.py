"""`fqfs demo`. `simulate` makes a small paired-end run; `run` takes it through the daemon and the mount."""
