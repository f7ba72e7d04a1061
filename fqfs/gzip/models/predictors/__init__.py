"""A module for each writer whose choices can be worked out from the text, and `following`, which runs them.

A predictor may be wrong, which costs only bytes. What must hold is that encoder and decoder agree, so it
looks at nothing but the text, the layout and earlier tokens.
"""
