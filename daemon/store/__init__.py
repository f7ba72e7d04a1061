"""The archive folder: its `paths`, the `catalog` of what a folder holds, and `superseded` archives."""
