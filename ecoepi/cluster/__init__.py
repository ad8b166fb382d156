"""Where tasks run: in this process, on Dask or on Slurm."""
