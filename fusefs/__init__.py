"""The mount: shows archives as ordinary FASTQ files.

`server` runs a mount from its `settings`, in the `background` if asked, on one of the `mountpoints`.
`binding` passes libfuse's calls to `filesystem`, which finds `names` and reads `content`, and works
unmounted too. Faults go to the `log`.
"""
