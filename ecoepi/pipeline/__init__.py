"""The stages of a study, from simulating it to drawing it. `stages.py` is the table of them."""
