"""Generate, compile and run a model's kernel. The solver knows nothing of grids, files or clusters.

A *kernel* is the code that is generated for one model, and the *driver* is the time loop that calls
it. Read `layout.py` first, for the data and the terms that they share, and then `invariants.py`,
for how numbers are represented.
"""
