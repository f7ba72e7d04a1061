"""Which names the mount shows.

`source` reads the folder of archives, `listing` turns one folder into `nodes`, and `namespace` keeps them.
In a daemon's folder, `custody` adds the retired files, and gives each name the access of its source.
"""
