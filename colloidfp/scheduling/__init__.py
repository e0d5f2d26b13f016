"""Reset schedules: drawing them, their files, return paths, and the audit of a recording.

The names in ``__init__.pyi`` load on first use, since paths and audits need slow libraries that drawing does not.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
