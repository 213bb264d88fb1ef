"""Recognising, in a tag's history, which of the context keys it needs. Arrays go in, and hints come out.

The thresholds here were chosen so that `benchmarks/hints.py` finds what is planted in simulated tags, and nothing
in plain ones. Wherever there is doubt they favour silence.
"""
