"""Traffic equilibrium with the spread of travel times."""

from lazy_loader import attach_stub as _attach_stub

# The names in __init__.pyi are imported on first use, so that the command starts without NumPy and pandas.
__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "__version__"]
