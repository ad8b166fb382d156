"""What is asked: the study file, its schema, axes and points."""
