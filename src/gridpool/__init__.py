"""Monte-Carlo studies of pooled testing with measured loads.

`simulate` gives the error rates of designs, and `optimize` the cheapest that meets some limits.
`run` runs a whole study into a results folder, and `load` opens one. Bad input raises `InputError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridpool.api import optimize, run, simulate
    from gridpool.errors import InputError
    from gridpool.model import Grid, decode
    from gridpool.stored import load
    from gridpool.theory import exact_rates

__all__ = ["Grid", "InputError", "decode", "exact_rates", "load", "optimize", "run", "simulate"]
__version__ = "2.0.0"

# Imported on first use: start-up is most of a small job's time.
_HOMES = {
    "Grid": "model",
    "decode": "model",
    "exact_rates": "theory",
    "simulate": "api",
    "optimize": "api",
    "run": "api",
    "InputError": "errors",
    "load": "stored",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gridpool.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gridpool' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
