"""What follows from the form of a model's equations, before any path is simulated."""
