"""Read names as columns of tokens.

`tokenise` splits names into `words` and fields, which `interning` numbers. `planning` chooses each column's
form, and the choices make a `program`. `encoder` writes its tokens; `decoder` runs it, with `digits`.
"""
