"""Feeders, load models and meters, and the simulation that turns them into readings.

The public names are listed in __init__.pyi. Each is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
