"""The zarr stores that users open: what they hold, and how they are written and read."""
