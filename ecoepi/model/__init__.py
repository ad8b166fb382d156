"""Models as data: parse a model file, check it, and evaluate or differentiate its equations.

A *state* is either a *species*, which is never negative, or a real-valued *variable*. A *point* is
a row of initial values followed by parameters. "Over (point, species)" gives the axes of an array.
A rate *per head* is a species' rate of change divided by that species.
"""
