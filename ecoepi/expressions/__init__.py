"""Formulas as trees: how they are parsed, evaluated, differentiated and integrated."""
