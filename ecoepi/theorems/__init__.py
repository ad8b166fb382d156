"""Verdicts on a model's theorems, at a study's points and, in `audit/`, over all its parameters."""
