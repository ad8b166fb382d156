"""The audit: search all of a model's parameters and starts for points where its theorems fail."""
