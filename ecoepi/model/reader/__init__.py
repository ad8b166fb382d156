"""From a model file to a checked `Model`. `load.py` puts the parts together."""
