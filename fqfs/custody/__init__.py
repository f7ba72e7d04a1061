"""What fqfs owes: once it has removed an original, it answers for it. docs/custody.md is the user's side.

The `ledger` in an archive folder holds `records` of files and of the folders above them. Its `journal` has
the lines, its `books` what they add up to, and a `snapshot` caches those. `opening` gets one ready, with what
the older `audit_log` says. `layout` names the rest of that folder, and `locks` guards it. The daemon writes
most of the records, through `folders`; the mount and the commands read them.

`locator` finds a file's archive by content, `selection` finds files by the paths that users know, `links`
reads and makes the links to them, and `gates` works out who may read one. `shares` makes sure that both
disks are the real ones. `condition` records proofs and damage, and `audit` compares it all with the disk.
`remote` is the ledger and the locator for a second copy in object storage.
"""
