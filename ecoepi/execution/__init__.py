"""How requests for paths are met: the cache, and the workers that fill it."""
