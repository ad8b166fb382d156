"""The driver: the time loop, and every step that a kernel hands back to it."""
