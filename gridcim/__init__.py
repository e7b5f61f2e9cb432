"""Solar irradiance maps from geostationary satellite scenes.

Only the names in ``__all__`` are public. Each is imported when it is first used, so that the
command line starts at once; ``__init__.pyi`` lists them.
"""

import lazy_loader

from gridcim.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
