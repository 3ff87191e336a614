"""Tables of pandas, Polars and Arrow as X."""

import pickle
import tracemalloc
from datetime import date
from decimal import Decimal

import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from losses import NAMES, SOME_OWN, build, responses
from numpy.testing import assert_allclose, assert_array_equal

import farsa
from farsa import estimators

random = np.random.default_rng(0)
COLUMNS = {
    "age": random.integers(18, 80, 300).tolist(),
    "region": random.choice(["west", "north", "east"], 300).tolist(),
    "urban": (random.random(300) < 0.4).tolist(),
    "fuel": random.choice(["petrol", "diesel"], 300).tolist(),
    "power": random.normal(size=300).tolist(),
}
FEATURES = "age region[east] region[north] region[west] urban fuel[diesel] fuel[petrol] power".split()  # noqa: SIM905
ONE_HOT = np.array(
    [
        np.equal(COLUMNS[name], level[:-1]) if level else COLUMNS[name]
        for name, _, level in (feature.partition("[") for feature in FEATURES)
    ],
    float,
).T
SIGNAL = ONE_HOT @ [0.01, 0.7, 0, -0.7, 0.5, 0, 0, -0.3] - 0.5
y = responses("Poisson", SIGNAL, random)


def with_categories(make, convert):
    def made(columns):
        return make({name: convert(v) if isinstance(v[0], str) else v for name, v in columns.items()})

    return made


def in_chunks(values):
    """Each has a dictionary of its own."""
    return pa.chunked_array(
        [pa.array(part, pa.string()).dictionary_encode() for part in (values[:1], values[1:])]
    )


LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}
TABLES = LIBRARIES | {
    "pandas objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "pandas nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas on arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas categories": with_categories(pd.DataFrame, pd.Categorical),
    "pandas dictionaries": lambda c: with_categories(pa.table, in_chunks)(c).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "polars categories": with_categories(pl.DataFrame, lambda v: pl.Series(v, dtype=pl.Categorical)),
    "polars enums": with_categories(pl.DataFrame, lambda v: pl.Series(v, dtype=pl.Enum(sorted(set(v))))),
    "arrow dictionaries": with_categories(pa.table, in_chunks),
    "arrow batches": pa.record_batch,
    "polars 128 bits": lambda columns: pl.DataFrame(columns).cast({"age": pl.Int128}),
    "arrow views": with_categories(pa.table, lambda v: pa.array(v, pa.string_view())),
    "arrow dictionaries of views": with_categories(
        pa.table, lambda v: in_chunks(v).cast(pa.dictionary(pa.int32(), pa.string_view()))
    ),
    "arrow runs": lambda columns: pa.table({name: pc.run_end_encode(v) for name, v in columns.items()}),
    "narwhals": lambda columns: narwhals.from_native(pd.DataFrame(columns)),
}
each_table = pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
each_library = pytest.mark.parametrize("make", LIBRARIES.values(), ids=LIBRARIES)
each_fit = pytest.mark.parametrize("fit", [farsa.Poisson, estimators.GeneralizedLinearRegressor().fit])


def solve(objective):
    """Some l2 makes the solution unique."""
    return farsa.minimize(objective, lam=0.01, l2=0.01, tol=1e-13)


@each_table
def test_each_form_of_a_table_gives_the_fit_of_its_one_hot_matrix(make):
    model = farsa.Poisson(make(COLUMNS), y, intercept=True)
    result, expected = solve(model), solve(farsa.Poisson(ONE_HOT, y, intercept=True))
    assert dict(zip(result.feature_names, result.coef, strict=True)) == pytest.approx(
        dict(zip(FEATURES, expected.coef, strict=True)), abs=1e-6
    )
    means = np.exp(ONE_HOT @ expected.coef + expected.intercept)
    for other in TABLES.values():  # Two rows have fewer levels, and the columns come in another order.
        rows = other({name: values[:2] for name, values in reversed(COLUMNS.items())})
        assert_allclose(model.predict(result.x, rows), means[:2], rtol=1e-5)


@each_library
def test_columns_stand_where_they_stood_and_strings_are_sorted(make):
    found = farsa.path(farsa.Poisson(make(COLUMNS), y), n_lams=3)
    assert found.feature_names.tolist() == FEATURES
    assert " region[west] " in str(solve(farsa.Poisson(make(COLUMNS), y)))
    numbers = make({"b": COLUMNS["power"], "a": COLUMNS["age"]})
    assert solve(farsa.Poisson(numbers, y)).feature_names.tolist() == ["b", "a"]


ORDER = ["west", "south", "east", "north"]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"r": pd.Categorical(COLUMNS["region"], ORDER)}),
        pl.DataFrame({"r": pl.Series(COLUMNS["region"], dtype=pl.Enum(ORDER))}),
        pa.table({"r": pa.DictionaryArray.from_arrays(list(map(ORDER.index, COLUMNS["region"])), ORDER)}),
        pa.table({"r": pd.Categorical(COLUMNS["region"], ORDER, True)}).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_a_categorical_keeps_its_order_and_its_unused_levels(table):
    result = solve(farsa.Poisson(table, y, intercept=True))
    assert result.feature_names.tolist() == [f"r[{level}]" for level in ORDER]
    assert result.coef[0] < result.coef[1] == 0 < result.coef[2]


def test_levels_need_not_be_strings():
    table = pd.DataFrame(
        {"band": pd.cut(COLUMNS["age"], [0, 40, 99]), "code": pd.Categorical(np.arange(300) % 2)}
    )
    result = solve(model := farsa.Poisson(table, y))
    assert result.feature_names.tolist() == ["band[(0, 40]]", "band[(40, 99]]", "code[0]", "code[1]"]
    assert_array_equal(model.predict(result.x, table.astype({"code": int})), model.predict(result.x))


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize("sparse", [False, True])
def test_cross_validation_is_that_of_the_one_hot_matrix(name, sparse):
    table, response = pd.DataFrame(COLUMNS), responses(name, SIGNAL, np.random.default_rng(1))
    table = table.astype({"urban": "Sparse[bool]"}) if sparse else table
    ours, expected = (
        farsa.cross_validate(
            build(name, X, response, intercept=True, standardize=True), n_lams=9, l2=0.01, tol=1e-12
        )
        for X in (table, np.delete(ONE_HOT, FEATURES.index("fuel[diesel]"), axis=1))
    )
    assert ours.success
    assert_allclose(ours.lams, expected.lams, rtol=1e-5)
    assert_allclose(ours.losses, expected.losses, rtol=1e-4)


@each_table
def test_an_unseen_level_adds_nothing(make):
    result = solve(model := farsa.Poisson(pd.DataFrame(COLUMNS), y, intercept=True))
    with pytest.warns(UserWarning, match="column 'region' of X has 1 level.* such as 'south'"):
        found = model.predict(result.x, make(COLUMNS | {"region": ["south"] * 300}))
    assert_allclose(found, model.predict(result.x, ONE_HOT * [1, 0, 0, 0, 1, 1, 1, 1]))


@each_library
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({name: COLUMNS[name] for name in list(COLUMNS)[1:]}, "age"),
        (COLUMNS | {"extra": COLUMNS["age"]}, "extra"),
        (COLUMNS | {"power": COLUMNS["fuel"]}, "column 'power' .* held numbers in fitting"),
        (COLUMNS | {"fuel": [None, *COLUMNS["fuel"][1:]]}, "column 'fuel' of X has a missing value"),
    ],
)
def test_changed_columns_are_named(make, columns, message):
    model, estimator = farsa.Poisson(make(COLUMNS), y), estimators.Lasso().fit(make(COLUMNS), y)
    for predict in estimator.predict, lambda X: model.predict(np.zeros(8), X):
        with pytest.raises((ValueError, TypeError), match=message):
            predict(make(columns))


@each_library
def test_numbers_keep_their_names_where_scikit_learn_finds_none(make, monkeypatch):
    monkeypatch.setattr("sklearn.utils.validation._get_feature_names", lambda X: None)
    columns = {name: COLUMNS[name] for name in ("age", "power")}
    model = estimators.Lasso(1e-3).fit(make(columns), y)
    assert model.coef_.all()
    assert_allclose(model.predict(make(dict(reversed(columns.items())))), model.predict(make(columns)))


@each_table
@each_fit
@pytest.mark.parametrize("name", COLUMNS)
def test_a_missing_value_is_named(make, fit, name):
    values = COLUMNS[name]
    if make is TABLES["polars enums"] and isinstance(values[0], str):
        make = with_categories(pl.DataFrame, lambda v: pl.Series(v, dtype=pl.Enum(sorted(set(v) - {None}))))
    with pytest.raises(ValueError, match=f"column '{name}' of X has a missing value .* first in row 7"):
        fit(make(COLUMNS | {name: [*values[:7], None, *values[8:]]}), y)


@each_library
@each_fit
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, "has a missing value"),
        (np.inf, "contains inf"),
        (date(2020, 1, 1), "holds dates or times"),
        (pd.Timestamp("2020-01-01", tz="UTC"), "holds dates or times"),
        (pd.Timedelta(days=1), "holds dates or times"),
        ([1, 2], "holds (lists|values of type)"),
    ],
)
def test_a_bad_column_is_named(make, fit, value, message):
    for others in COLUMNS, {"age": COLUMNS["age"]}:
        with pytest.raises((ValueError, TypeError), match=f"column 'odd' of X {message}"):
            fit(make(others | {"odd": [value] * 300}), y)


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(300) % 40 * 31, "h")
DATE_FORMS = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%d%b%Y",
    "%B %d, %Y",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m",
    "%H:%M",
    "%a %b %d %H:%M:%S %Y",
    "%Y-%m-%d %H:%M EST",
    "%G-W%V",
]


@each_library
@each_fit
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{age},5" for age in COLUMNS["age"]], "looks like numbers, but '18,5' cannot be read as one"),
        (["n/a", *map(str, COLUMNS["power"][1:])], "looks like numbers, but 'n/a'"),
        (["?", "none", "unknown", *"01" * 148, "1"], r"looks like numbers, but '\?'"),
        ([f"policy {i}" for i in range(300)], "looks like an identifier.* 'policy"),
        (["01234", "56789"] * 150, "holds text such as '01234', which may be codes"),
        *((DAYS.strftime(form).tolist(), "holds dates or times as text, such as '") for form in DATE_FORMS),
        (["North", "north", "South"] * 100, "has both '.orth' and '.orth'"),
        (["a b", "a\u00a0 b ", "c"] * 100, "has both 'a.*b.*' and 'a.*b.*', which differ only"),
        (["caf\u00e9", "cafe\u0301", "c"] * 100, r"has both .*u0301"),
    ],
)
def test_text_that_is_not_levels_is_refused_unless_it_is_categorical(make, fit, values, message):
    with pytest.raises(ValueError, match=f"column 'odd' of X {message}.*categorical"):
        fit(make({"odd": values}), y)
    fit(pd.DataFrame({"odd": pd.Categorical(values)}), y)


@pytest.mark.parametrize(
    "levels", [["18-25", "26-40", "61+"], ["decile10", "market20"], ["May", "June"], ["A+", "A-", "NA"]]
)
def test_text_that_is_levels(levels):
    table = pd.DataFrame({"kind": np.resize(levels, 300)})
    assert solve(farsa.Poisson(table, y)).feature_names.tolist() == [f"kind[{v}]" for v in sorted(levels)]


@each_library
@each_fit
def test_numbers_as_text_get_a_warning(make, fit):
    with pytest.warns(UserWarning, match="column 'odd' of X holds numbers as text, and is read as numbers"):
        fit(make({"odd": list(map(str, COLUMNS["age"]))}), y)


@each_library
@each_fit
def test_one_error_names_all_columns_with_missing_values(make, fit):
    gaps = {name: [*COLUMNS[name][:-1], None] for name in ("age", "fuel", "power")}
    with pytest.raises(ValueError, match=r"'age' of X has a missing .* more in 'fuel', 'power'\. Drop"):
        fit(make(COLUMNS | gaps), y)


@pytest.mark.parametrize(
    ("fitted", "given", "message"),
    [
        (["1", "2"], [1, 2], "holds numbers, such as 1, but in fitting its levels were text"),
        ([1, 2], ["1", "2"], "holds text, such as '1', but in fitting its levels were numbers"),
        ([True, False], ["True", "False"], "holds text"),
        (pd.cut([1, 3], [0, 2, 4]), ["(0, 2]", "(2, 4]"], "holds text"),
        ([0.1, 0.2], np.float32([0.1, 0.2]), "has 0.100000001.*, where it had 0.1 in fitting"),
        (["North", "South"], ["north ", "South"], "has 'north ', where it had 'North' in fitting"),
    ],
)
def test_levels_that_come_back_in_another_type_or_spelling(fitted, given, message):
    table = pd.DataFrame({"zone": pd.Categorical(fitted)})
    model, estimator = farsa.LeastSquares(table, [0, 1]), estimators.Lasso().fit(table, [0, 1])
    for predict in estimator.predict, lambda X: model.predict([0, 1], X):
        with pytest.raises((TypeError, ValueError), match=f"column 'zone' of X {message}"):
            predict(pd.DataFrame({"zone": given}))


def test_bins_in_an_arrow_table_are_those_of_pandas():
    frame = pd.DataFrame({"band": pd.cut(COLUMNS["age"], [0, 30, 50, 99])})
    result = solve(model := farsa.Poisson(pa.Table.from_pandas(frame), y))
    assert_array_equal(result.x, solve(farsa.Poisson(frame, y)).x)
    assert_array_equal(model.predict(result.x, frame), model.predict(result.x))


def test_an_array_of_objects_with_text_is_a_table():
    frame = pd.DataFrame(COLUMNS)
    result = solve(model := farsa.Poisson(objects := frame.to_numpy(object), y))
    assert_array_equal(result.x, solve(named := farsa.Poisson(frame, y)).x)
    assert result.feature_names[:2].tolist() == ["0", "1[east]"]
    for fitted in model, named:
        assert_array_equal(fitted.predict(result.x, objects[:2]), model.predict(result.x)[:2])


@each_library
@pytest.mark.parametrize("convert", [str, Decimal])
@pytest.mark.filterwarnings("ignore:.*numbers as text")
def test_numbers_in_other_types_stay_numbers(make, convert):
    table = make({"age": list(map(convert, COLUMNS["age"]))})
    assert_array_equal(solve(farsa.Poisson(table, y)).x, solve(farsa.Poisson(ONE_HOT[:, :1], y)).x)


@pytest.mark.parametrize("kind", [pa.decimal32(4, 1), pa.decimal64(4, 1), pa.decimal256(4, 1), pa.float16()])
@pytest.mark.parametrize("in_pandas", [False, True])
def test_arrows_rare_types_of_numbers(kind, in_pandas):
    table = pa.table({"age": pa.array(ONE_HOT[:, 0]).cast(kind)})
    table = table.to_pandas(types_mapper=pd.ArrowDtype) if in_pandas else table
    assert_allclose(solve(farsa.Poisson(table, y)).x, solve(farsa.Poisson(ONE_HOT[:, :1], y)).x)


@each_library
def test_a_table_without_rows_or_columns(make):
    with pytest.raises(ValueError, match="X has no rows"):
        farsa.Poisson(make(COLUMNS)[:0], y[:0])
    with pytest.raises(ValueError, match="X has no columns"):
        farsa.Poisson(pd.DataFrame(index=range(300)), y)


def test_a_lazy_table_is_refused():
    with pytest.raises(TypeError, match="collect"):
        farsa.Poisson(pl.LazyFrame(COLUMNS), y)


def test_two_columns_of_one_name():
    assert farsa.Poisson(pa.table(COLUMNS).rename_columns(list("aabbc")), y).size == 8
    table = pd.DataFrame(COLUMNS).set_axis(list("aabbc"), axis=1)
    result = solve(model := farsa.Poisson(table, y))
    assert_allclose(model.predict(result.x, table), np.exp(ONE_HOT @ result.x))
    with pytest.raises(ValueError, match="'a' is not unique"):
        model.predict(result.x, table.iloc[:, ::-1])


@each_library
@pytest.mark.parametrize("names", [list(COLUMNS), ["age", "power"], ["fuel"]])
def test_a_pickle_keeps_names_and_levels_and_needs_no_table_library(make, names):
    table = make({name: COLUMNS[name] for name in names})
    model, estimator = farsa.Poisson(table, y), estimators.Lasso(0.01).fit(table, y)
    stored = pickle.dumps((model, result := solve(model), estimator))
    assert not any(word in stored for word in (b"farsa._", b"pandas", b"polars", b"arrow"))
    copy, found, again = pickle.loads(stored)
    assert_array_equal(solve(copy).x, found.x)
    assert solve(copy).feature_names.tolist() == found.feature_names.tolist() == again.feature_names_.tolist()
    assert_array_equal(copy.predict(result.x, table[:1]), model.predict(result.x)[:1])
    assert_allclose(again.predict(table[:1]), estimator.predict(table)[:1])


@pytest.mark.parametrize("subproblem", ["auto", "cg", "cd"])
def test_many_levels_are_never_copied_as_one_hot_columns(subproblem):
    random = np.random.default_rng(0)
    codes, effects = random.integers(2000, size=(12, 200_000)), random.normal(size=2000)
    table = pd.DataFrame({k: pd.Categorical.from_codes(row, range(2000)) for k, row in enumerate(codes)})
    target = effects[codes[0]] + effects[codes[1]] + random.normal(size=200_000)
    tracemalloc.start()
    objective = farsa.LeastSquares(table, target, intercept=True)
    result = farsa.minimize(objective, lam=1e-4, options=farsa.Options(subproblem=subproblem), n_threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    residuals = objective.predict(result.x) - target
    slopes = np.concatenate([np.bincount(row, residuals, 2000) for row in codes]) / 200_000
    assert result.success
    assert abs(slopes + 1e-4 * np.sign(result.coef))[result.coef != 0].max() < 1e-6
    assert abs(slopes).max() < 2.01e-4
    assert peak < (4 + 12) * codes.size  # the codes, and a copy with values and indices


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_factor_with_one_level_beside_hard_numbers(intercept, standardize):
    numbers = {"time": 1e9 + ONE_HOT[:, 7], "tiny": 1e-170 * ONE_HOT[:, 0]}
    table = pd.DataFrame({"all": ["same"] * 300, **numbers, "fuel": COLUMNS["fuel"]})
    X = np.c_[np.ones(300), numbers["time"], numbers["tiny"], ONE_HOT[:, 5:7]]
    ours, expected = (
        farsa.minimize(farsa.Poisson(A, y, intercept=intercept, standardize=standardize), lam=0.01)
        for A in (table, X)
    )
    assert ours.success
    assert ours.fun == pytest.approx(expected.fun, rel=1e-6)
