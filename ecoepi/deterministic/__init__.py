"""The system without its noise: its solutions and its equilibria."""
