"""All that ecoepi knows of Slurm."""
