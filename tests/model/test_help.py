"""`help()` is enough to use what `gridpool.model` and `gridpool.theory` export."""

import inspect
import re

import pytest

from gridpool import model, theory

EXPORTED = [getattr(package, name) for package in (model, theory) for name in package.__all__]
#: Users do not call these: the simulator makes a bench, and the rest take any arguments.
NOT_CALLED = {"Bench", "NoSuchDesign", "Assay", "Decoder", "LoadModel", "Population", "Scheme"}


@pytest.mark.parametrize("exported", EXPORTED, ids=lambda one: one.__name__)
def test_every_argument_and_result_is_documented(exported):
    text = inspect.cleandoc(exported.__doc__)
    if exported.__name__ not in NOT_CALLED:
        described = re.findall(r"^    (\w+): ", text, re.MULTILINE)
        assert set(inspect.signature(exported).parameters) <= set(described)
    assert inspect.isclass(exported) or "Returns:" in text
