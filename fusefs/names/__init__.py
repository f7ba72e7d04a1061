"""Which names the mount shows.

`source` says how the archives are read, from a `local` folder or from a `remote` store. `listing` turns one
folder into `nodes`, and `namespace` keeps them.
In a daemon's folder, `custody` adds the retired files, and gives each name the access of its source.
"""
