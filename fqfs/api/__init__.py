"""The functions and classes that `fqfs` exports, one module each, named after its command.

They check their arguments, open and name files, and leave the work to `fqfs.archive`, `fqfs.gzip` and
`fqfs.verification`; `check`, `restore` and `forget` work from the ledger of `fqfs.custody`.
`archive` is random access for programs; `rewrite` is the work behind `repack`.
"""
