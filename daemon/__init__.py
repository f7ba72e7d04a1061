"""`fqfs watch`: compresses FASTQ files while they grow, and retires the originals.

`service` is the main loop. `watch` finds the work and captures growing files, `jobs` finishes archives and
retires originals, `store` is the archive folder, `register` keeps its ledger, and `monitor` reports.
`backfill` runs the same jobs on a cluster. `config` reads the settings through `yamlfile`, and `units`
installs the services.
"""
