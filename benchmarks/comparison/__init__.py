"""The parts of compare.py. growth.py shares `runs`."""
