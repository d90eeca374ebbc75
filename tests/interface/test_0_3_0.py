"""The calls that 0.3.0 accepted are still accepted. `tests/format2` has its new kinds of pickle."""

import json
from pathlib import Path

from tests.interface.surface import surface
from tests.interface.test_names import breaks


def test_names_codes_and_signatures_are_kept():
    old = json.loads((Path(__file__).parent / "v0_3_0" / "surface.json").read_text())
    new = surface()
    assert not old.keys() - new.keys()
    for name, was in old.items():
        assert not breaks(was, new[name]) if isinstance(was, list) else new[name] == was, name
