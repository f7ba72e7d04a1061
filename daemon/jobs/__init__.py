"""The slow work, done by the `worker` process.

`plan` groups files into archives. `finish` writes, proves and publishes one, from the text that `feed`
gives it. `retire` removes an original, unless `writers` finds it open.
"""
