"""What the daemon tells people.

`summary` sums up the runs, and the `auditor` keeps checking the ledger. `status` stores the result and reads
it for the command, which can also tell one file's `story` or write a web `page`. `metrics` serves it to
Prometheus. `wording` and `logs` are how it is all put.
"""
