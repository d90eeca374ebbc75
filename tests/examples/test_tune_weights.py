from examples import tune_weights


def test_tuned_weights_spare_the_useful_groups_and_predict_better():
    weights, before, after = tune_weights.main()
    assert weights[: tune_weights.USEFUL].max() < weights[tune_weights.USEFUL :].min()
    assert after < 0.9 * before
