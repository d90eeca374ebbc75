import numpy as np
import pytest

from examples import microbiome


def test_finds_the_planted_ratios_and_saves_a_figure(tmp_path):
    table = microbiome.main(["--figure", str(tmp_path / "figure.png")])
    planted = [f"taxon {j}" for j in (0, 1, 20, 21)]
    np.testing.assert_allclose(table.coefficient[planted], [2, -2, 1, -1], atol=0.35)
    assert table.stable[planted].all() and table.stable.sum() <= 6
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_each_phylum_of_combo_sums_to_zero(shared):
    table = microbiome.main([str(shared / "combo.npz")])
    assert table.coefficient.any() and table.stable["Acidaminococcus"]
    assert table.groupby("phylum").coefficient.sum().abs().max() < 1e-7


def test_a_file_without_phyla_is_refused(tmp_path, capsys):
    np.savez(tmp_path / "data.npz", X=np.eye(3), y=np.ones(3))
    with pytest.raises(SystemExit):
        microbiome.main([str(tmp_path / "data.npz")])
    assert "lacks phylum" in capsys.readouterr().err
