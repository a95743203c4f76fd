import io
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from mixliu_cli import MixtureRegression
from tests.conftest import ROOT, mixliu
from tests.fitting.made_up import clinic, fit_json, saved

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

GROWTH = ROOT / "examples" / "growth.csv"
DATA = pd.read_csv(GROWTH)
X, Y = DATA[["light", "warmth", "water"]], DATA["height"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "settings", [{}, {"method": "ml"}, {"method": "lt-hkp", "algorithm": "sem"}], ids=str
)
@pytest.mark.slow
def test_scikit_learns_checks_pass(settings):
    check_estimator(MixtureRegression(n_starts=20, **settings))


def test_it_makes_the_fit_of_the_command():
    options = ("--components", 2, "--method", "ridge", "--algorithm", "sem", "--seed", 5)
    printed = json.loads(mixliu("fit", GROWTH, "--response", "height", *options, "--json").stdout)
    model = MixtureRegression(method="ridge", algorithm="sem", random_state=5).fit(X, Y)
    coefficients = np.column_stack([model.intercept_, model.coef_])
    np.testing.assert_allclose(coefficients, printed["coefficients"])
    assert model.bic_ == pytest.approx(printed["bic"])
    assert model.log_likelihood(X, Y) == pytest.approx(printed["log_likelihood"] / len(Y))


def test_predictions_agree_with_the_attributes():
    model = MixtureRegression().fit(X, Y)
    lines = model.intercept_ + X.to_numpy() @ model.coef_.T
    np.testing.assert_allclose(model.predict_components(X), lines)
    np.testing.assert_allclose(model.predict(X), lines @ model.weights_)
    np.testing.assert_allclose(model.memberships(X, Y).mean(axis=0), model.weights_, atol=0.01)
    assert Y.between(*model.predict_interval(X, 0.8).T).mean() == pytest.approx(0.8, abs=0.06)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X.iloc[:, ::-1])


def test_the_summary_is_what_the_command_prints():
    model = MixtureRegression(range(1, 4), level=0.9).fit(X, Y)
    options = ("--response", "height", "--components", "1-3", "--level", 0.9)
    assert repr(model.summary()) == mixliu("fit", GROWTH, *options).stdout.rstrip()
    assert model.n_components_ == 2
    assert (model.intervals_.lower.coefficients[:, 1:] < model.coef_).all()
    assert (model.predict_interval(X) == model.predict_interval(X, 0.9)).all()


@pytest.mark.parametrize(
    ("response", "settings", "per_row"),
    [
        ("noisy", {"family": "t"}, {"row_weights": "copies"}),
        ("falls", {"family": "poisson", "weights_on": "age"}, {"exposure": "days"}),
        ("passed", {"family": "binomial"}, {"trials": "tests", "groups": "patient"}),
        ("cured", {"family": "binomial"}, {"groups": "patient"}),
        ("falls", {"family": "negbin", "robust": True}, {"exposure": "days"}),
        ("level", {"random_intercept": True}, {"groups": "patient"}),
    ],
)
def test_every_family_fits_and_predicts_as_the_command_does(response, settings, per_row, tmp_path):
    data, path = clinic(), tmp_path / "model.json"
    flags = " ".join(f"--{k.replace('_', '-')} {v}" for k, v in (settings | per_row).items())
    flags = flags.replace(" True", "")
    line = f"--response {response} --covariates log(dose),ward --components 2 --starts 20 {flags}"
    fit = fit_json(saved(data, tmp_path), line, "--save", path)
    expected = pd.read_csv(io.StringIO(mixliu("predict", path, tmp_path / "data.csv").stdout))

    columns = {role: data[name] for role, name in per_row.items()}
    X, y = data[["dose", "ward", "age", "days"]], data[response]
    model = MixtureRegression(covariates=["log(dose)", "ward"], n_starts=20, **settings)
    model = pickle.loads(pickle.dumps(model.fit(X, y, **columns)))
    np.testing.assert_allclose(model.coef_, np.array(fit["coefficients"])[:, 1:])
    assert (model.entropy_, model.one_population_.bic) == (
        fit["entropy"],
        fit["one_population"]["bic"],
    )
    np.testing.assert_allclose(model.covariance_["matrix"], fit["covariance"]["matrix"])
    for block in {"dispersions", "group_variances"} & fit.keys():
        np.testing.assert_allclose(getattr(model, f"{block}_"), fit[block])
    np.testing.assert_allclose(model.predict(X, **columns), expected.prediction)
    np.testing.assert_allclose(model.predict_interval(X, **columns), expected[["lower", "upper"]])
    np.testing.assert_allclose(model.memberships(X, y, **columns)[:, 0], expected.membership_1)
    assert model.log_likelihood(X, y, **columns) == pytest.approx(fit["log_likelihood"] / fit["n"])


def test_arrays_are_checked_as_a_files_columns_are():
    data = clinic()
    X, y = data[["dose"]].to_numpy(), data.falls.to_numpy()
    model = MixtureRegression(1, family="poisson", covariates=["log(x0)"])
    with pytest.raises(ValueError, match="row 1"):
        model.fit(X, y + 0.5)
    with pytest.raises(ValueError, match="3 values for 240 rows"):
        model.fit(X, y, exposure=[1, 2, 3])
    with pytest.raises(ValueError, match="missing values"):
        model.fit(np.where(X > 4, np.nan, X), y)
    assert MixtureRegression(1, family="poisson").fit(data[["dose", "ward"]], y).coef_.size == 2
    model.fit(X, y, exposure=data.days)
    np.testing.assert_allclose(model.predict(X, exposure=2), 2 * model.predict(X, exposure=1))
    with pytest.raises(TypeError, match="give exposure="):
        model.predict(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_of_the_first_release_loads_and_predicts():
    model = pickle.loads(
        (ROOT / "tests" / "released" / "format_1" / "estimator.pickle").read_bytes()
    )
    lines = model.intercept_ + X.to_numpy() @ model.coef_.T
    np.testing.assert_allclose(model.predict(X), lines @ model.weights_)
    assert model.log_likelihood(X, Y) == pytest.approx(model.log_likelihood_ / len(Y))
    with pytest.warns(UserWarning, match="too short"):
        assert Y.between(*model.predict_interval(X).T).mean() > 0.9
    assert clone(model).fit(X, Y).log_likelihood_ == pytest.approx(model.log_likelihood_)


def test_a_grid_search_over_a_pipeline_finds_two_components():
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["soil"]), remainder="passthrough"
    )
    search = GridSearchCV(
        make_pipeline(encode, MixtureRegression(n_starts=20)),
        {"mixtureregression__n_components": [1, 2]},
        scoring=MixtureRegression.log_likelihood,
    )
    search.fit(DATA.drop(columns="height"), Y)
    assert search.best_params_ == {"mixtureregression__n_components": 2}


def test_a_redundant_column_is_left_out_with_a_warning():
    padded = X.assign(total=X.sum(axis=1), constant=0.1)
    with pytest.warns(ConvergenceWarning, match=r"determine 'total' and 'constant'"):
        model = MixtureRegression(method="ml").fit(padded, Y)
    expected = MixtureRegression(method="ml").fit(X, Y)
    np.testing.assert_allclose(model.predict(padded), expected.predict(X))


@pytest.mark.parametrize(
    "settings", [{"n_components": 0}, {"method": "lars"}, {"method": "ridge", "k": -1}], ids=str
)
def test_a_bad_setting_is_a_value_error(settings):
    with pytest.raises(ValueError, match=r"must be|no method"):
        MixtureRegression(**settings).fit(X, Y)


@pytest.mark.parametrize("scoring", [None, MixtureRegression.log_likelihood])
@pytest.mark.parametrize("piped", [False, True])
def test_a_search_routes_the_exposure_to_its_scorer(scoring, piped):
    if piped and not scoring:
        pytest.importorskip("sklearn", minversion="1.8")  # which first routes to a Pipeline's score
    data, model = clinic(), MixtureRegression(family="poisson", n_starts=10, checks=False)
    with config_context(enable_metadata_routing=True):
        model.set_fit_request(groups=True)
        search = GridSearchCV(
            make_pipeline(StandardScaler(), model) if piped else model,
            {("mixtureregression__" if piped else "") + "n_components": [1, 2]},
            scoring=scoring,
            cv=GroupKFold(2),
            error_score="raise",
        )
        search.fit(np.log(data[["dose"]]), data.falls, exposure=data.days, groups=data.patient)
    one, two = search.cv_results_["mean_test_score"]
    assert two > one + 1 if scoring else np.isfinite([one, two]).all()


def test_a_column_of_x_may_be_named_as_the_exposure_or_the_groups():
    data, model = clinic(), MixtureRegression(family="poisson", n_starts=10, checks=False)
    roles = {"exposure": "days", "groups": "patient"}
    values = {role: data[name] for role, name in roles.items()}
    frame, y = data[["days", "dose", "patient"]], data.falls
    named, given = clone(model).fit(frame, y, **roles), model.fit(data[["dose"]], y, **values)
    assert named.log_likelihood(frame, y) == given.log_likelihood(data[["dose"]], y, **values)

    scoring = MixtureRegression.log_likelihood
    search = GridSearchCV(model, {"n_components": [1, 2]}, scoring=scoring, cv=2)
    assert search.fit(data[["days", "dose"]], y, exposure="days").best_params_["n_components"] == 2
    with pytest.raises(ValueError, match="no column 'patient'"):
        model.fit(data[["days", "dose"]], y, **roles)


def test_an_arrays_columns_may_be_given_by_position_and_two_words_are_scored():
    tall = Y.median() < Y
    model = MixtureRegression(1, family="binomial", covariates=[0, 2])
    ours = model.fit(X.values, words := np.where(tall, "yes", "no")).score(X.values, words)
    model.set_params(covariates=["light", "water"])
    assert ours == pytest.approx(model.fit(X, tall).score(X, tall))


@pytest.mark.parametrize("settings", [{"method": "scad"}, {"method": "ridge", "k": 10}], ids=str)
def test_prediction_intervals_are_of_use_with_more_covariates_than_rows(settings):
    random = np.random.default_rng(0)
    wide = random.normal(size=(560, 80))
    y = wide[:, :2] @ [3, -2] + random.normal(size=560)
    model = MixtureRegression(1, **settings).fit(wide[:60], y[:60])
    lower, upper = model.predict_interval(wide[60:]).T
    assert np.mean((lower < y[60:]) & (y[60:] < upper)) > 0.85
    assert np.mean(upper - lower) < 6 * np.std(model.predict(wide[60:]) - y[60:])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_frame_means_what_its_file_does(family, tmp_path):
    data = clinic().assign(region=pd.Categorical([3, 1, 2] * 80), old=lambda x: x.age > 50)
    columns = ["dose", "ward", "region", "old"]
    line = f"--response falls --covariates {','.join(columns)} --factors region --family {family}"
    fit = fit_json(saved(data, tmp_path), f"{line} --components 1")
    model = MixtureRegression(1, family=family).fit(data[columns], data.falls)
    np.testing.assert_allclose(model.coef_[0], fit["coefficients"][0][1:])


def test_no_covariates_are_intercepts_alone():
    model = MixtureRegression(1, covariates=[], method="ml").fit(X, Y)
    assert model.coef_.shape == (1, 0)
    np.testing.assert_allclose(model.predict(X), Y.mean())


def test_dummies_may_be_constant_in_a_fold_and_columns_may_number_over_a_thousand():
    assert MixtureRegression(1).fit(X.assign(rare=False), Y).coef_.shape == (1, 4)
    wide = np.random.default_rng(0).normal(size=(20, 1001))
    model = MixtureRegression(1, method="lasso", penalty=0.5, intervals=False)
    assert model.fit(wide, 3 * wide[:, 0]).coef_[0].argmax() == 0


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        ({"code": [1, 2, 3, 4] * 50}, {}, "factors=['code']"),
        ({"id": np.arange(200) // 4}, {}, "give it to `fit` as `groups`"),
        ({"light": [-99, -99, *X.light[2:]]}, {}, "drop those rows"),
        ({"light": [None, *X.light[1:]]}, {}, "1 in 'light'. Fill them in"),
        ({"light": ["<LOD", *X.light[1:]]}, {}, "drop the row"),
        ({}, {"covariates": ["factor(light)"]}, "factors=['light']"),
        ({}, {"random_intercept": True}, "Give `groups`"),
        ({}, {"family": "poisson"}, "with `exposure`"),
        ({}, {"robust": True, "method": "ridge"}, "`robust` changes"),
    ],
)
def test_messages_name_arguments_and_not_flags(change, settings, words, caplog):
    try:
        said = MixtureRegression(1, **settings).fit(X.assign(**change), Y).summary()
    except ValueError as error:
        said = str(error)
    assert words in said
    assert not re.search(r"--\w", said)
    assert not caplog.text


def test_one_population_is_a_warning_whose_advice_is_python():
    y = np.exp(np.random.default_rng(0).normal(X.light / 4))
    with pytest.warns(ConvergenceWarning) as caught:
        model = MixtureRegression(n_starts=10).fit(X, y)
    assert model.one_population_.better
    advice = str(caught[0].message).partition("same fit with ")[2]
    assert model.set_params(**eval(f"dict({advice})")).fit(X, y).n_components_ == 1
    assert (model.predict_interval(X) > 0).all()
    assert MixtureRegression(n_starts=10, checks=False).fit(X, y).one_population_ is None


def test_memberships_without_the_groups_of_the_fit_are_doubted():
    data = clinic()
    model = MixtureRegression(n_starts=10).fit(data[["dose"]], data.level, groups=data.patient)
    with pytest.warns(UserWarning, match="each row is judged alone"):
        model.memberships(data[["dose"]], data.level)


def test_a_refit_that_fails_leaves_the_earlier_model_whole():
    model = MixtureRegression(1).fit(X, Y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="whole number"):
        model.set_params(family="poisson").fit(DATA[["soil"]], Y)
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("kind", ["String", "Categorical", "Enum", "arrow"])
def test_the_frames_of_polars_and_arrow_give_what_pandas_does(kind):
    pl = pytest.importorskip("polars")
    ours = DATA[["light", "soil", "height"]].assign(bed=[f"b{i // 2}" for i in range(len(DATA))])
    theirs = pl.from_pandas(ours)
    if kind == "Enum":
        levels = ["sand", "clay", "loam"]
        ours["soil"] = pd.Categorical(ours["soil"], levels)
        theirs = theirs.cast({"soil": pl.Enum(levels)})
    else:
        theirs = theirs.to_arrow() if kind == "arrow" else theirs.cast({"soil": getattr(pl, kind)})

    def results(X, y, groups):
        model = MixtureRegression(method="ml", n_starts=5, checks=False).fit(X, y, groups=groups)
        methods = (model.predict, model.predict_components, model.predict_interval)
        found = [model.coef_, model.score(X, y), *(method(X) for method in methods)]
        return found + [m(X, y, groups=groups) for m in (model.memberships, model.log_likelihood)]

    np.testing.assert_equal(
        results(theirs.select(["light", "soil"]), theirs["height"], theirs["bed"]),
        results(ours[["light", "soil"]], ours["height"], ours["bed"]),
    )


@pytest.mark.parametrize("kind", ["String", "Categorical"])
def test_a_null_in_polars_is_missing_and_no_level(kind):
    pl = pytest.importorskip("polars")
    soil = pl.Series([None, *DATA["soil"][1:]], dtype=getattr(pl, kind))
    with pytest.raises(ValueError, match=r"missing values \(NaN\): 1 in 'soil'"):
        MixtureRegression().fit(pl.DataFrame({"soil": soil}), Y)
