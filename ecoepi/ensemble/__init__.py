"""The paths from each point's own start: their runs, their step, and the estimates from them."""
