"""What is kept: the cache, filling it, and the zarr stores."""
