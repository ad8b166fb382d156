"""A study's figures. `catalogue.py` lists them."""
