"""Which names the mount shows.

`source` reads the folder of archives, `listing` turns one folder into `nodes`, and `namespace` keeps them.
"""
