"""Models as data: a checked model, and its dynamics, which are the equations without the names.

A *state* is either a *species*, which is never negative, or a real-valued *variable*. A *point* is
a row of initial values followed by parameters. "Over (point, species)" gives the axes of an array.
A rate *per capita* is a species' rate of change divided by that species.
"""
