"""Arithmetic on several paths at once. All use of numba's insides is here."""
