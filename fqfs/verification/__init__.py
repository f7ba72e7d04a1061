"""Every check that an archive holds what it should.

`damage` finds changed bytes from the archive alone. `texts` compares members' text with other text, and
`proof` uses it to show that an archive, as it is on disk, gives back its sources.
"""
