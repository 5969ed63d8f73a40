"""Objects whose declared attributes are set once."""

import inspect
from typing import Any, Self

import numpy as np

from pyrel.arrays import frozen


class ReadOnly:
    """An annotated attribute cannot be replaced, and an array in one cannot be written to."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) and any(name in inspect.get_annotations(each) for each in type(self).__mro__):
            raise AttributeError(f"a {type(self).__name__} never changes, so its {name} cannot be set")
        super().__setattr__(name, frozen(value) if isinstance(value, np.ndarray) else value)

    def _replaced(self, **changes: Any) -> Self:
        """A copy with other values for some attributes."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        vars(copy).update({name: frozen(own) if isinstance(own, np.ndarray) else own for name, own in changes.items()})
        return copy
