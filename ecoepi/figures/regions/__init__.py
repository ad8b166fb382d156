"""Turn the fates on a two-axis grid into regions with smooth boundaries, ready to be drawn."""
