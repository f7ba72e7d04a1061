"""The general model learns any deflater's habits, from which of the matches on offer it takes.

For each token, the `coder` asks whether it is a literal, and then about one of the `candidates` after another
until the answer is yes. `questions` gives each its contexts, and `cells` learn the odds.
"""
