"""A study as files below results/: what they are called, when they are outdated, what they cost."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
#: The folder with the Snakefile: inside the wheel, or else the checkout.
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
