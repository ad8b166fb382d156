"""A whole study's results in Python: `analyse`, `open_results`, and the object that both return."""
