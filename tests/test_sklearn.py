import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes, load_iris
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import jaxcop as jc
from jaxcop.sklearn import CopulaDensity, CopulaImputer


@pytest.mark.exhaustive
@pytest.mark.parametrize("estimator", [CopulaDensity, CopulaImputer])
def test_the_estimator_checks(estimator):
    results = check_estimator(estimator(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 35


def test_an_imputer_in_a_pipeline_beats_the_mean():
    x, y = load_diabetes(return_X_y=True, as_frame=True)
    x = x.mask(np.random.default_rng(0).random(x.shape) < 0.3)
    ours, plain = (
        cross_val_score(make_pipeline(imputer, StandardScaler(), Ridge()), x, y, cv=2).mean()
        for imputer in (CopulaImputer(), SimpleImputer())
    )
    assert ours > plain


def test_an_imputer_gives_frames_with_labels_and_repeatable_draws():
    frame = pd.DataFrame({"x": [1.5, np.nan, 2.7, 3.1, 0.2], "kind": ["a", "b", None, "b", "a"]}, index=list("vwxyz"))
    imputer = CopulaImputer(sample_posterior=True, random_state=0).set_output(transform="pandas").fit(frame)
    found = imputer.transform(frame)
    assert found.notna().all(axis=None) and found.index.equals(frame.index) and found.equals(imputer.transform(frame))
    assert imputer.get_feature_names_out().tolist() == ["x", "kind"]


@pytest.mark.exhaustive
def test_cross_validation_prefers_dependence():
    search = GridSearchCV(
        CopulaDensity(), {"copula": [jc.Independence, None]}, cv=KFold(3, shuffle=True, random_state=0)
    )
    assert search.fit(load_iris().data).best_params_ == {"copula": None}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_estimator_.sample(5, random_state=0).shape == (5, 4)
