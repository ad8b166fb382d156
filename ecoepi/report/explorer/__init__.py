"""The report's map that can be explored: its data, packed here, and the scripts that show them."""
