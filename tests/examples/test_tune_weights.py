from examples import tune_weights


def test_tuned_weights_favour_a_useful_group_and_predict_better():
    weights, before, after = tune_weights.main()
    assert weights.argmin() < tune_weights.USEFUL <= weights.argmax()
    assert after < 0.9 * before
