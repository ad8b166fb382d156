"""Make a model file from equations in LaTeX. Nothing is run, and no other file is opened."""
