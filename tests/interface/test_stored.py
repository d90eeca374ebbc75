"""What 0.1.0 pickled opens with every value, and new objects have the same attributes."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.interface.stored import ATTRIBUTES, opened, plain
from tests.test_pickles import KINDS

OLD = json.loads((Path(__file__).parent / "v0_1_0" / "stored.json").read_text())


def leaves(value, path=""):
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {path: np.asarray(value)}
    return {k: v for key in value for k, v in leaves(value[key], f"{path}.{key}").items()}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_an_old_pickle_opens_with_every_value(kind):
    found = leaves(plain(opened(kind)))
    for name, wanted in leaves(OLD[kind]).items():
        if wanted.dtype == float:
            np.testing.assert_allclose(found[name], wanted, atol=1e-12, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], wanted, err_msg=name)


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_a_new_object_has_the_attributes_in_their_shapes(kind):
    found, wanted = leaves(plain(KINDS[kind]())), leaves(OLD[kind])
    assert {name: found[name].shape for name in wanted} == {n: v.shape for n, v in wanted.items()}
