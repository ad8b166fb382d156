"""The steps that look at the answers so far, and ask for more runs where one is still open.

`analysis/__init__.py` explains the terms face, slot and experiment. A *round* runs some experiments
again with more work. An argument `records` is a function that takes a list of needs (see
`runs/batches.py`) and returns their records, from the cache or by computing them.
"""
