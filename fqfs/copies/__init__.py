"""The second copy of an archive folder, in another folder or in object storage (`copy_to`).

The copy has the archive folder's own paths. `state` says from the ledger what is there and what is still to
go. `sending` brings the copy up to date, by way of `transfer`, which verifies all that it moves. `checking`
compares the copy with the ledger, and `mending` fetches back what the archive folder has lost.
"""
