"""Higher-order network analytics on mobility trajectories.

The names in `__init__.pyi` are the public interface. Every subpackage is private.
"""

import os

import lazy_loader

from hon_gpu.support import log as _log  # noqa: F401 (it keeps our logger on)

__version__ = "0.1.0"

# Idle threads of torch and NumPy would spin, which makes work beside another busy process several times slower.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

# Each name is imported on first use, so that `hon-gpu --help` need not load torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "plot"]  # `import *` should not load Matplotlib.
