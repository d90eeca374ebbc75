import numpy as np
import pandas as pd
import pytest

from examples import genotypes

PLANTED = ["x10", "x20", "x5010", "x5020"]


def test_finds_the_planted_markers_and_saves_a_figure(tmp_path):
    effects = genotypes.main(["--figure", str(tmp_path / "figure.png")])
    np.testing.assert_allclose(effects[PLANTED], [1, -1, 0.7, -0.7], atol=0.35)
    assert effects["age"] == pytest.approx(0.05, abs=0.015)
    assert np.abs(effects.to_numpy()[:-2].reshape(-1, genotypes.BLOCK).sum(axis=1)).max() < 1e-8
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_trait_with_two_values_gets_the_classifier(tmp_path):
    markers, people = genotypes.generate(tmp_path)
    table = pd.read_csv(people)
    table.assign(trait=np.where(table.trait > 3, "ill", "fit")).to_csv(people, index=False)
    effects = genotypes.main([str(markers), str(people)])
    assert np.sign(effects[PLANTED]).tolist() == [1, -1, 1, -1]


def test_a_table_without_the_trait_is_refused(tmp_path, capsys):
    (tmp_path / "people.csv").write_text("age\n1\n")
    with pytest.raises(SystemExit):
        genotypes.main(["genotypes.npy", str(tmp_path / "people.csv")])
    assert "no column called trait" in capsys.readouterr().err
