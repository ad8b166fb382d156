"""Integrals and roots in a formula, worked out at many points. What cannot be trusted is NaN."""
