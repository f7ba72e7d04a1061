"""The bytes of open files.

`files` gives each its view: text, `bgzf` or the original gzip. `readahead` decodes blocks into the `cache`.
`resuming` opens an archive again that another host has replaced.
A `window` lets compiled code answer reads of what is there.
"""
