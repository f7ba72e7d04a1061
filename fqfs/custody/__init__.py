"""What fqfs owes: once it has removed an original, it answers for it. docs/custody.md is the user's side.

The `ledger` in an archive folder holds `records` of files and of the folders above them, as lines of a
`journal`. `layout` names the rest of that folder, and `migration` reads its audit log into the ledger.
The daemon writes most of the records; this package is what it shares with the mount and the commands.

`locator` finds a file's archive by content, `selection` finds files by the paths that users know, and
`gates` works out who may read one. `shares` makes sure that both disks are the real ones. `condition`
records proofs and damage, and `audit` compares all of it with what is there.
"""
