"""PLINK files: how they are read, their missing calls, covariates, new files and pickles."""

import lzma
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from losses import build, responses
from numpy.testing import assert_allclose, assert_array_equal
from plink import calls, filled, write
from sklearn.model_selection import GridSearchCV, KFold

import farsa
from farsa import estimators

X = calls(203, 40, missing=0.15)
SIGNAL = filled(X)[:, :3] @ [1, -1, 0.5]
Y = SIGNAL + np.random.default_rng(1).normal(0, 0.5, 203)
TABLE = pd.DataFrame({"age": np.arange(203.0) % 50, "site": np.resize(list("abc"), 203)})


@pytest.fixture
def G(tmp_path):
    return write(tmp_path / "g", X)


@pytest.mark.parametrize("n_people", [4, 5, 6, 7, 203])
def test_the_values_are_bed_readers(tmp_path, n_people):
    G = write(tmp_path / "g", X[:n_people])
    assert_array_equal(np.asarray(G), filled(open_bed(tmp_path / "g.bed").read(dtype="float64")))
    assert (
        G.shape == (n_people, 40) and G.variants["id"][3] == "rs3" and np.isnan(G.samples["phenotype"]).all()
    )


@pytest.mark.skipif("FARSA_DATA" not in os.environ, reason="it needs the shared data")
@pytest.mark.parametrize("name", ["example-missing", "mouse_hs1940"])
def test_files_of_other_programs(tmp_path, name):
    for end in "bed", "bim", "fam":
        packed = Path(os.environ["FARSA_DATA"], "genotypes", f"{name}.{end}.xz")
        (tmp_path / f"g.{end}").write_bytes(lzma.decompress(packed.read_bytes()))
    G = farsa.load_bed(tmp_path / "g")
    theirs = open_bed(tmp_path / "g.bed", iid_count=len(G))
    assert_array_equal(np.asarray(G), filled(theirs.read(dtype="float64")))
    assert_array_equal(G.variants["position"], theirs.bp_position)
    assert np.isfinite(G.samples["phenotype"]).sum() == (1410 if "mouse" in name else 0)


def test_views_and_several_files(tmp_path):
    write(tmp_path / "a", X[:, :25])
    write(tmp_path / "b", X[:, 25:], [f"rs{j}" for j in range(25, 40)])
    G = farsa.load_bed([tmp_path / "a", str(tmp_path / "b.bed")])
    for rows, columns in (Y > 0, np.s_[::-3]), ([5, 5, -1], [30, 2]), (np.s_[9:], np.arange(40) > 20):
        view = G[rows, columns]
        assert_array_equal(np.asarray(view), filled(X[rows][:, columns]))
        assert view.variants["id"].tolist() == [f"rs{j}" for j in np.arange(40)[columns]]
        assert view.samples["id"].tolist() == [f"p{i}" for i in np.arange(203)[rows]]
    found, expected = (
        farsa.minimize(farsa.LeastSquares(own, Y), lam=0.02) for own in (G[:, ::-1], filled(X)[:, ::-1])
    )
    assert found.fun == pytest.approx(expected.fun) and found.feature_names[0] == "rs39_A"
    write(tmp_path / "b", X[1:])
    with pytest.raises(ValueError, match=r"b\.fam has other people"):
        farsa.load_bed([tmp_path / "a", tmp_path / "b"])
    with pytest.raises(ValueError, match="no rows"):
        farsa.LeastSquares(G[[]], [])


@pytest.mark.parametrize(
    ("end", "change", "words"),
    [
        ("bed", lambda data: data[:-1], "cut off"),
        ("bed", lambda data: b"", "no .bed file"),
        ("bed", lambda data: data[:2] + b"\0" + data[3:], "a row for each person"),
        ("bim", lambda data: data + b"1 rs99 0 9 A\n", "must be text with the columns chromosome"),
        ("bim", lambda data: data + b"1 rs99 0 9 A C\n", "its 41 variants"),
        ("bim", lambda data: data.replace(b"rs1\t", b"rs 1\t"), "number of columns changed"),
        ("fam", lambda data: b"\xff" + data, "must be text"),
        ("fam", lambda data: b"\n", "is empty"),
    ],
)
def test_a_bad_file_is_named(G, tmp_path, end, change, words):
    for own in "bed", "bim", "fam":
        data = (tmp_path / f"g.{own}").read_bytes()
        (tmp_path / f"h.{own}").write_bytes(change(data) if own == end else data)
    with pytest.raises(ValueError, match=rf"h\.(bed|{end}).*{words}"):
        farsa.load_bed(tmp_path / "h")


def test_text_as_people_save_it(G, tmp_path):
    text = (
        (file := tmp_path / "g.fam")
        .read_text()
        .replace("f0", '"f0"')
        .replace("p0", "#é")
        .replace("-9", "1.5  NA", 1)
    )
    file.write_bytes((text.replace("\n", " \r\n") + "\r\n").encode("utf-8-sig"))
    samples = farsa.load_bed(tmp_path / "g").samples
    assert [samples[key][0] for key in ("family", "id", "sex", "phenotype")] == ["f0", "#é", 1, 1.5]


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Cox"])
def test_a_fold_fills_in_its_own_means(G, name):
    y, test, lams = responses(name, SIGNAL, np.random.default_rng(0)), Y > 0.5, [0.05, 0.01]
    options = {"folds": [(np.flatnonzero(~test), np.flatnonzero(test))], "tol": 1e-10, "keep": True}
    models = (build(name, own, y, intercept=True) for own in (G, filled(X, ~test), filled(X)))
    found, expected, leaky = (farsa.cross_validate(model, lams, **options) for model in models)
    assert_allclose(found.fold_paths[0].funs, expected.fold_paths[0].funs, rtol=1e-9)
    assert_allclose(found.losses, expected.losses, rtol=1e-4)
    assert_allclose(found.path.funs, leaky.path.funs, rtol=1e-9)
    assert not np.allclose(found.losses, leaky.losses, rtol=1e-3)


@pytest.mark.parametrize("scoring", [None, "r2", "neg_max_error"])
def test_the_scores_of_a_search_use_the_training_means(G, scoring):
    folds = KFold(3)
    found = estimators.LassoCV(alphas=[0.02], cv=folds, scoring=scoring, tol=1e-8).fit(G, Y).score_path_[0]
    grid = GridSearchCV(
        estimators.Lasso(tol=1e-8), {"alpha": [0.02]}, cv=folds, scoring=scoring or "neg_mean_squared_error"
    )
    assert_allclose(
        found, [grid.fit(G, Y).cv_results_[f"split{k}_test_score"][0] for k in range(3)], rtol=1e-5
    )


@pytest.mark.parametrize("name", estimators.__all__)
def test_each_estimator(G, name):
    y = (
        np.c_[np.exp(-Y), Y > -1]
        if "Cox" in name or "Task" in name
        else Y > 0
        if "Logistic" in name
        else np.exp(Y / 3)
    )
    options = {"alphas": [0.01]} if name.endswith("CV") else {"alpha": 0.01}
    weights, both = np.arange(203) % 3, G.with_columns(TABLE)
    table = pd.concat([TABLE, pd.DataFrame(filled(X, weights > 0)).add_prefix("rs").add_suffix("_A")], axis=1)
    found, expected = (
        getattr(estimators, name)(tol=1e-8, penalty_factor={"age": 0}, **options).fit(
            own, y, sample_weight=weights
        )
        for own in (both, table)
    )
    assert_array_equal(found.feature_names_, expected.feature_names_)
    assert_allclose(found.coef_, expected.coef_, atol=1e-5)
    assert_allclose(found.feature_importances_, expected.feature_importances_, atol=1e-5)
    assert_allclose(found.predict(both[::-7]), expected.predict(table[::-7]), atol=1e-5)
    assert found.score(both, y, weights) == pytest.approx(expected.score(table, y, weights), abs=1e-5)


def test_covariates_are_freed_by_name(G):
    y = Y + TABLE.age / 100 + (TABLE.site == "b")
    both = G.with_columns({"stamp": 1.7e9 + np.arange(203) / 1000}).with_columns(TABLE)
    found = farsa.path(
        farsa.LeastSquares(both, y, intercept=True),
        [9],
        penalty_factor={"age": 0, "site": 0, "stamp": 0},
        tol=1e-10,
    )
    design = np.c_[
        TABLE.age, TABLE.site == "b", TABLE.site == "c", np.asarray(both)[:, 4] - 1.7e9, np.ones(203)
    ]
    assert found.feature_names[:6].tolist() == ["age", "site[a]", "site[b]", "site[c]", "stamp", "rs0_A"]
    assert_allclose(found.coef[0, [0, 2, 3, 4]], np.linalg.lstsq(design, y, rcond=None)[0][:4], rtol=1e-4)
    assert np.count_nonzero(found.coef) == 4
    with pytest.raises(ValueError, match="'age' has shape \\(5,\\), but the genotypes have 203"):
        G.with_columns(TABLE[:5])
    with pytest.raises(ValueError, match="column 'age' of the covariates has a missing value"):
        G.with_columns(TABLE.mask(TABLE == 3))
    with pytest.raises(IndexError, match="pick variants before"):
        both[:, 3:]


def test_new_files_go_by_id_and_allele(G, tmp_path):
    model = estimators.Lasso(0.06).fit(G.with_columns(TABLE), Y + TABLE.age + (TABLE.site == "a"))
    objective = farsa.LeastSquares(G.with_columns(TABLE), Y, intercept=True)
    new, table, x = (
        calls(30, 40, seed=5, missing=0.2),
        TABLE[TABLE.site != "b"][:30],
        np.append(model.coef_, model.intercept_),
    )
    new[:, 2] = 0
    dummies = np.array([table.site == site for site in "abc"]).T
    expected = np.c_[table.age, dummies, filled(np.r_[X, new], slice(203))[203:], np.ones(30)] @ x
    assert np.flatnonzero(model.coef_[4:]).tolist() == [0, 1, 2]

    def other(ids, alleles):
        columns = np.c_[new[:, 2], new[:, 9], 2 - new[:, 1], new[:, 0], new[:, :3]]
        return write(tmp_path / "new", columns, [*ids, "x", "y", "z"], alleles + ["A G"] * 3).with_columns(
            table[["site", "age"]]
        )

    good = other(["rs2", "rs0", "rs1", "rs0"], ["0 G", "A T", "G A", "A G"])
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(good), expected)
    assert_allclose(objective.predict(x, good), expected)
    for ids, alleles, words in [
        (["rs2", "rs9", "rs7", "rs0"], ["A G"] * 4, "lacks the variant 'rs1'"),
        (["rs2", "rs9", "rs1", "rs0"], ["T C"] + ["A G"] * 3, "'rs2' has the alleles T/C in X, but had A/G"),
        (["rs2", "rs0", "rs1", "rs0"], ["A G"] * 4, "'rs0' has more than one match"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.predict(other(ids, alleles))
    with pytest.raises(ValueError, match="lacks the covariate 'age'"):
        model.predict(G)


def test_a_pickled_estimator_holds_no_genotypes(tmp_path):
    G = write(tmp_path / "g", many := calls(20_000, 40))
    stored = pickle.dumps(estimators.LassoCV(alphas=[0.1]).fit(G, filled(many)[:, 0]))
    (tmp_path / "g.bed").unlink()
    assert len(stored) < 10_000 and pickle.loads(stored).feature_names_[0] == "rs0_A"


def test_a_pickled_objective_notices_a_change(G, tmp_path):
    model = farsa.LeastSquares(G[5:].with_columns(TABLE[5:]), Y[5:])
    stored, x, bed = pickle.dumps(model), np.ones(44), tmp_path / "g.bed"
    assert b"farsa._" not in stored
    os.replace(shutil.copy(bed, tmp_path / "copy"), bed)
    os.utime(bed, (0, 0))
    assert pickle.loads(stored).value(x) == pytest.approx(
        np.mean((TABLE.age + 1 + filled(X, slice(5, None)).sum(axis=1) - Y)[5:] ** 2) / 2
    )
    write(tmp_path / "g", X[::-1])
    with pytest.raises(ValueError, match=r"g\.bed has changed since this pickle"):
        pickle.loads(stored)
    with pytest.raises(ValueError, match=r"g\.bed has changed since it was loaded"):
        farsa.minimize(model, lam=0.1)


@pytest.mark.parametrize(
    "make", [lambda c: {"c": pd.Categorical(c)}, lambda c: pd.Series(c, name="c", dtype="category")]
)
def test_levels_of_a_covariate_go_by_value(G, make):
    centres = np.arange(203) % 3
    model = estimators.Lasso(0.01).fit(both := G.with_columns(make(centres)), Y + 3 * (centres == 1))
    assert model.feature_names_[1] == "c[1]" and model.coef_[1] > 2.5
    for new in make(1.0 * centres), {"c": centres}:
        assert_array_equal(model.predict(G.with_columns(new)), model.predict(both))
    with pytest.warns(UserWarning, match="did not have in fitting"):
        model.predict(G.with_columns(make(centres + 1)))


def test_variants_without_an_id_go_by_position(tmp_path):
    write(tmp_path / "g", X, ["."] * 40)
    with pytest.raises(ValueError, match="more than one match"):
        estimators.Lasso(0.1).fit(G := farsa.load_bed(tmp_path / "g"), Y).predict(G[:, :1])
    (tmp_path / "g.bim").write_text("".join(f"1 . 0 {j} A G\n" for j in range(40)))
    model = estimators.Lasso(0.1).fit(G := farsa.load_bed(tmp_path / "g"), Y)
    assert_allclose(model.predict(G[:, ::-1]), model.predict(G))
    with pytest.raises(ValueError, match="lacks the variant"):
        model.predict(G[:, 1:])


def test_a_scorer_that_picks_rows_keeps_the_training_means(G):
    def scorer(model, rows, y):
        return abs(model.predict(rows[np.where(y > -99)]) - model.predict(rows)).max()

    assert not estimators.LassoCV(alphas=[0.01], scoring=scorer).fit(G, Y).score_path_.any()
