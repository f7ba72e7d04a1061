"""`python -m fqfs` is the `fqfs` command."""

from fqfs.cli import main

main()
