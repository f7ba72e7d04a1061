"""From an archive to text.

`contents` finds where everything is, `decoding` turns one block into fields or text, by the `shortcut` where
it can, and `reader` joins the two to read at any offset or record.
`piped` takes an archive from standard input.
"""
