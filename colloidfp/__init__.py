"""Rank-resolved first passage and optimal resetting rates for colloid experiments.

Each command of the ``colloidfp`` program is a function of the same name here. ``__init__.pyi`` lists the public
names. Each loads on first use, so that importing the package is instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
