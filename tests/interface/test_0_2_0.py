"""The calls that 0.2.0 accepted are still accepted, and what it pickled still behaves as it did.

That release wrote both files. `surface.json` has only the names that `dir` shows, and not the hooks
of terms. `pickles.pickle` maps a name to a pickle and its `behaviour` there.
"""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.interface.surface import surface
from tests.interface.test_names import breaks
from tests.test_pickles import Strict, behaviour

FOLDER = Path(__file__).parent / "v0_2_0"
PICKLES = pickle.loads((FOLDER / "pickles.pickle").read_bytes())


def test_names_codes_and_signatures_are_kept():
    old, new = json.loads((FOLDER / "surface.json").read_text()), surface()
    del old["compiled.CompiledSolver"]  # users never call its constructor
    assert not old.keys() - new.keys()
    for name, was in old.items():
        assert not breaks(was, new[name]) if isinstance(was, list) else new[name] == was, name


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_behaves_as_it_did(name):
    stored, wanted = PICKLES[name]
    np.testing.assert_allclose(behaviour(Strict(io.BytesIO(stored)).load()), wanted, atol=1e-6)
