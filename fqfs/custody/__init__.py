"""What fqfs owes: once it has removed an original, it answers for it. docs/custody.md is the user's side.

The `ledger` in an archive folder has a record of each file and of the folders above it; `bookkeeping` is how
it is kept. `layout` names the rest of that folder, and `locks` guards it. The daemon writes most of the
records; the mount and the commands read them.

`locator` finds a file's archive by content, `selection` finds files by the paths that users know, `links`
reads and makes the links to them, and `gates` works out who may read one. `shares` makes sure that both
disks are the real ones. `condition` records proofs and damage, and `audit` compares it all with the disk.
`remote` is the ledger and the locator for a second copy in object storage.
"""
