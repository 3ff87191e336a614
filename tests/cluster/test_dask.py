"""The solver on a cluster of two worker processes on loopback."""

import gzip
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, futures_of, wait
from losses import NAMES, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from shuffles import FRAME, SHUFFLES, lazy
from support import classification, logistic_value, run_python

import farsa

X, labels = classification(300, 12)
HEIGHTS = (100, 1, 0, 120, 79)
QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
ROW_WISE = [name for name in NAMES + SOME_OWN if not name.startswith("Cox")]


@pytest.fixture(scope="module", autouse=True)
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", scheduler_kwargs=QUIET) as cluster,
        Client(cluster) as client,
    ):
        yield client


def in_blocks(X, heights=HEIGHTS, wrap=np.asarray):
    """X as a Dask array. `heights` may be just the number of blocks."""
    if isinstance(heights, int):
        heights = np.diff(np.linspace(0, X.shape[0], heights + 1).astype(int))
    blocks = [
        da.from_delayed(dask.delayed(wrap(X[end - height : end])), (height, X.shape[1]), meta=wrap(X[:0]))
        for height, end in zip(map(int, heights), np.cumsum(heights), strict=True)
    ]
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
        return da.concatenate(blocks).persist()


def data(name):
    return responses(name, X[:, 0] - X[:, 1], np.random.default_rng(0))


def solve(objective, lam=0.01, x0=None, **arguments):
    result = farsa.minimize(objective, x0, lam, **arguments)
    assert result.success, result.message
    return result


def assert_same_fit(result, local):
    assert result.fun == pytest.approx(local.fun, rel=1e-6)
    assert result.gap >= result.fun - local.fun - 1e-14
    assert_allclose(result.x, local.x, atol=1e-2)


@pytest.mark.parametrize("name", ["a9a", "madelon", "rcv1-like"])
def test_reference_optima(shared, name):
    X, y = shared.problem(name)
    blocks = in_blocks(X, 4, sp.csr_array if sp.issparse(X) else np.asarray)
    result = solve(farsa.Logistic(blocks, y), 1 / len(y))
    value = logistic_value(X, y, result.x) + abs(result.x).sum() / len(y)
    assert result.fun == pytest.approx(value, rel=1e-12)
    assert -1e-12 <= value / shared.optimum(name) - 1 <= 1e-6
    assert value - shared.optimum(name) - 1e-14 <= result.gap <= 1e-6 * value


@pytest.mark.parametrize(
    ("name", "wrap"),
    [*((name, sp.csr_array) for name in ROW_WISE), ("Logistic", np.asarray), ("Multinomial", np.asarray)],
)
def test_each_loss(name, wrap):
    """Sparse blocks get every option. The weights of the first block are all 0."""
    random, y, options = np.random.default_rng(0), data(name), {}
    if wrap is sp.csr_array:
        options = {
            "sample_weight": np.r_[np.zeros(100), random.integers(1, 4, 200)],
            "offset": random.standard_normal((300, 3) if name == "Multinomial" else 300) / 3,
            "intercept": True,
        }
    remote = {key: da.from_array(v, 70) if np.ndim(v) else v for key, v in options.items()}
    result = solve(build(name, in_blocks(X, wrap=wrap), da.from_array(y, 64), **remote))
    twin = Twin(name, X, y, **options)
    penalty = 0.01 * abs(result.x[: twin.n_coefficients]).sum()
    assert result.fun == pytest.approx(twin(result.x)[0] + penalty, rel=1e-12)
    assert_same_fit(result, solve(build(name, X, y, **options)))


@pytest.mark.parametrize(
    "arguments",
    [
        *({"options": farsa.Options(subproblem=name)} for name in ("cg", "cd", "direct")),
        {"options": farsa.Options.paper(), "tol": 1e-5},
        {"l2": 0.1, "bounds": (-0.2, None), "x0": np.linspace(-0.1, 0.1, 201)},
    ],
    ids=["cg", "cd", "direct", "paper", "box"],
)
def test_arguments_of_minimize_with_more_columns_than_candidates(arguments):
    X, y = classification(300, 200, 0.1)
    remote, local = (farsa.Logistic(A, y, intercept=True) for A in (in_blocks(X, 3, sp.csc_array), X))
    assert_same_fit(solve(remote, **arguments), solve(local, **arguments))


def test_standardizing_columns_that_are_constant_or_far_from_centred():
    A = np.c_[np.full(300, 0.1), X + 1e5]
    remote, local = (
        solve(farsa.Logistic(B, labels, intercept=True, standardize=True)) for B in (in_blocks(A), A)
    )
    assert remote.x[0] == 0
    assert remote.fun == pytest.approx(local.fun, rel=1e-6)


def test_sorted_string_labels_leave_each_block_one_class():
    order = labels.argsort()
    y = np.where(labels > 0, "yes", "no")[order]
    heights = (int((labels < 0).sum()), int((labels > 0).sum()))
    objective = farsa.Logistic(in_blocks(X[order], heights), da.from_array(y, 50), intercept=True)
    assert_same_fit(solve(objective), solve(farsa.Logistic(X, labels, intercept=True)))


def test_path_and_lam_max():
    remote, local = (farsa.Logistic(A, labels, intercept=True) for A in (in_blocks(X, 2), X))
    assert farsa.lam_max(remote) == pytest.approx(farsa.lam_max(local), rel=1e-7)
    found = farsa.path(remote, n_lams=6)
    assert found.success
    assert_allclose(found.funs, farsa.path(local, n_lams=6).funs, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "parameters", "y", "weights"),
    [
        ("LogisticRegression", {"C": 0.3, "class_weight": "balanced"}, labels, 2.0),
        ("LogisticRegression", {"class_weight": "balanced"}, data("Multinomial"), np.arange(300.0)),
        ("Lasso", {"alpha": 0.1}, np.c_[data("Huber"), labels], 2.0),
        ("ElasticNet", {"alpha": 0.1}, data("Huber")[:, None], None),
        ("GeneralizedLinearRegressor", {"alpha": 0.05}, data("Poisson"), None),
        ("LassoCV", {"alphas": 5}, data("Huber"), None),
    ],
    ids=["binary", "multinomial", "two targets", "one column", "poisson", "gathered for cv"],
)
def test_estimators(name, parameters, y, weights):
    remote, local = (getattr(farsa.estimators, name)(tol=1e-10, **parameters) for _ in range(2))
    blocks, targets = in_blocks(X, 2, sp.csr_array), da.from_array(y, 70)
    remote.fit(blocks, targets, da.from_array(weights, 99) if np.ndim(weights) else weights)
    local.fit(X, y, weights)
    for ours, theirs, error in (
        (remote.coef_, local.coef_, 1e-4),
        (remote.intercept_, local.intercept_, 1e-4),
        (remote.predict(blocks), local.predict(X), 1e-3),
    ):
        assert (np.shape(ours), np.result_type(ours)) == (np.shape(theirs), np.result_type(theirs))
        assert_allclose(ours, theirs, atol=error)
    assert remote.score(blocks, targets) == pytest.approx(local.score(X, y), abs=1e-4)
    with pytest.raises(ValueError, match="X has 11 features"):
        remote.predict(in_blocks(X[:, 1:], 2))


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_chunks_along_the_columns(wrap):
    tiles = da.from_array(X, (110, 5)).map_blocks(wrap, meta=wrap(X[:0]))
    assert_same_fit(solve(farsa.Logistic(tiles, labels)), solve(farsa.Logistic(X, labels)))


def test_unknown_chunk_sizes():
    keep = (X[:, 2] > -0.5) & (np.arange(300) >= 100)
    A, y = da.from_array(X, (100, 12))[da.from_array(keep, 100)], da.from_array(labels, 64)
    y = y[da.from_array(keep, 64)]
    assert_same_fit(solve(farsa.Logistic(A, y)), solve(farsa.Logistic(X[keep], labels[keep])))
    assert np.isnan([A.shape[0], y.shape[0]]).all(), "the inputs were modified"


def spoiled(array, value):
    array = array.astype(float)
    array[230] = value
    return array


def corrupt(block):
    block = sp.csr_array(block)
    block.indices[-1:] = 12
    return block


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("Logistic", {"X": spoiled(X, np.nan)}, r"X contains NaN, first at X\[230, 0\]"),
        ("Logistic", {"X": spoiled(X, np.inf), "wrap": sp.csr_array}, "X contains inf"),
        ("Logistic", {"wrap": corrupt}, "X is a corrupt sparse matrix"),
        ("Logistic", {"X": X * 1j}, "X is complex"),
        ("Logistic", {"y": spoiled(labels, np.nan)}, r"y contains NaN, first at y\[230\]"),
        ("Logistic", {"y": spoiled(labels, 5)}, "y has 3 classes"),
        ("Logistic", {"y": np.ones(300)}, "y has only one class"),
        ("Logistic", {"y": labels[1:]}, "y has length 299, but X has 300 rows"),
        ("Logistic", {"sample_weight": labels > 0}, "only one class among the rows"),
        ("Logistic", {"sample_weight": np.zeros(300)}, "sample_weight is zero for all rows"),
        ("Logistic", {"sample_weight": spoiled(labels**2, -1)}, r"negative, first at sample_weight\[230\]"),
        ("Huber", {"offset": spoiled(labels, np.inf)}, r"offset contains inf, first at offset\[230\]"),
        ("Poisson", {"y": spoiled(labels**2, -1)}, r"at least 0 for the Poisson loss, but y\[230\] is -1"),
        ("Multinomial", {"y": X[:, :2]}, "y must be one-dimensional"),
    ],
)
def test_bad_input_gets_the_usual_error(name, changes, message):
    vectors = {"y": labels} | changes
    blocks = in_blocks(vectors.pop("X", X), wrap=vectors.pop("wrap", np.asarray))
    with pytest.raises((ValueError, TypeError), match=message):
        build(name, blocks, **{key: da.from_array(vector, 64) for key, vector in vectors.items()})


def test_a_mask_is_not_dropped():
    for A in (X, in_blocks(X)):
        with pytest.raises(ValueError, match="y has masked entries"):
            farsa.Logistic(A, np.ma.masked_where(X[:, 0] > 1, labels))


def test_only_whole_columns_can_be_too_small():
    t = np.linspace(0, 100, 300)
    bumps, y = np.exp(-((t[:, None] - np.linspace(0, 100, 11)) ** 2) / 2), np.exp(-7 * t)
    assert_same_fit(
        solve(farsa.LeastSquares(in_blocks(bumps), y), 1e-4), solve(farsa.LeastSquares(bumps, y), 1e-4)
    )
    tiny = solve(farsa.LeastSquares(in_blocks(bumps * 1e-200), y), 1e-204)
    assert tiny.fun == pytest.approx(solve(farsa.LeastSquares(bumps, y), 1e-4).fun, rel=1e-6)


def test_a_data_frame_stays_on_the_workers_and_names_the_features(monkeypatch):
    frame = dd.from_pandas(pd.DataFrame(np.c_[X[:, :3], labels], columns=list("abcy")), npartitions=3)
    local = farsa.estimators.LogisticRegression().fit(X[:, :3], labels)
    score = local.score(X[:, :3], labels)
    monkeypatch.delattr("farsa.estimators._rows.sound")  # the way into this process
    model = farsa.estimators.LogisticRegression().fit(frame[list("abc")], frame.y)
    assert_allclose(model.coef_, local.coef_, atol=1e-2)
    assert model.feature_names_in_.tolist() == list("abc")
    assert model.score(frame[list("abc")], frame.y.to_dask_array()) == score
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame[list("cba")])


def test_a_data_frames_columns_are_matched_by_name():
    frame = dd.from_pandas(table := pd.DataFrame(X[:, :3], columns=list("abc")), npartitions=3)
    for fitted in frame, table:
        result = farsa.minimize(model := farsa.LeastSquares(fitted, labels, offset=X[:, 4]), lam=0.01)
        assert result.feature_names.tolist() == list("abc")
        assert_allclose(model.predict(result.x), X[:, :3] @ result.x + X[:, 4])
        for given in frame, table:
            assert_allclose(
                model.predict(result.x, given[list("cab")], X[:, 5]), X[:, :3] @ result.x + X[:, 5]
            )


@pytest.mark.parametrize("subproblem", ["auto", "cg"])
def test_groups(subproblem):
    arguments = {
        "lam": 0.02,
        "groups": np.arange(X.shape[1]) // 3,
        "options": farsa.Options(subproblem=subproblem),
    }
    found, local = (
        farsa.minimize(farsa.Logistic(A, labels, intercept=True), **arguments) for A in (in_blocks(X), X)
    )
    assert found.success
    assert found.fun == pytest.approx(local.fun, rel=1e-6)


def test_nearly_constant_columns_without_an_intercept():
    assert_same_fit(solve(farsa.Logistic(in_blocks(X + 1e8), labels)), solve(farsa.Logistic(X + 1e8, labels)))


def test_solves_inside_tasks_that_hold_every_thread(client):
    def fit(lam, X, y):
        objective = farsa.Logistic(da.from_array(X, (150, 12)), da.from_array(y), intercept=True)
        return farsa.minimize(objective, None, lam).fun

    lams = [0.01, 0.02, 0.03, 0.04, 0.05]
    for lam, future in zip(lams, client.map(fit, lams, X=X, y=labels), strict=True):
        assert future.result(100) == pytest.approx(solve(farsa.Logistic(X, labels, intercept=True), lam).fun)


def test_data_that_another_client_holds_are_solved_on_its_cluster(client):
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=QUIET) as cluster,
        Client(cluster, set_as_default=False) as other,
    ):
        A, y = other.persist([da.from_array(X, (100, 12)), da.from_array(labels, 70)])
        tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        weights, local = np.arange(300.0), farsa.estimators.LogisticRegression().fit(X, labels)
        objective = farsa.Logistic(A, y, sample_weight=weights)
        assert_same_fit(solve(objective), solve(farsa.Logistic(X, labels, sample_weight=weights)))
        assert solve(pickle.loads(pickle.dumps(objective))).fun == pytest.approx(solve(objective).fun)
        assert farsa.estimators.LogisticRegression().fit(A, y).score(A, y) == local.score(X, labels)
        assert solve(farsa.Cox(A, y, np.ones(300))).fun == solve(farsa.Cox(X, labels, np.ones(300))).fun
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == tasks
        del objective, A, y


def test_a_local_scheduler_that_is_asked_for_is_used():
    with dask.config.set(scheduler="threads"):
        assert (
            solve(farsa.Logistic(da.from_array(X, 100), labels)).fun == solve(farsa.Logistic(X, labels)).fun
        )


def test_no_rows_and_wrong_dimensions():
    with pytest.raises(ValueError, match="X has no rows"):
        farsa.Logistic(da.zeros((0, 3)), [])
    with pytest.raises(ValueError, match="X must be two-dimensional"):
        farsa.Logistic(da.zeros(3), [0, 1, 1])


def test_what_cannot_be_split_by_rows_is_gathered():
    y = data("Cox")
    assert_same_fit(solve(build("Cox", in_blocks(X), da.from_array(y))), solve(build("Cox", X, y)))


def test_without_a_client_the_array_is_gathered():
    code = """
import dask.array as da, farsa, support
X, y = support.classification()
fits = [farsa.minimize(farsa.Logistic(*pair), None, 0.01) for pair in [(X, y), map(da.from_array, (X, y))]]
print(fits[0].fun == fits[1].fun)
"""
    assert run_python(code) == "True\n"


@pytest.mark.parametrize("name", ["Logistic", "Multinomial"])
def test_a_pickle_holds_the_data_and_needs_no_cluster(name):
    weights = np.arange(300.0)
    stored = pickle.dumps(build(name, in_blocks(X), da.from_array(data(name)), sample_weight=weights))
    assert b"dask" not in stored
    assert b"distributed" not in stored
    assert solve(pickle.loads(stored)).fun == solve(build(name, X, data(name), sample_weight=weights)).fun


def test_threads_that_share_an_objective_get_identical_bits():
    X, y = classification(3000, 300, 0.2)
    objective = farsa.Logistic(in_blocks(X, 2), y)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda lam: solve(objective, lam), [0.005, 0.01, 0.005]))
    for result in results[::2]:
        assert_array_equal(result.x, solve(objective, 0.005).x)


def test_answers_summed_on_the_workers(monkeypatch):
    monkeypatch.setattr("farsa._cluster.tasks.MOST_FETCHED", 0)
    monkeypatch.setattr("farsa._cluster.tasks.FAN_IN", 3)
    assert_same_fit(solve(farsa.Logistic(in_blocks(X), labels)), solve(farsa.Logistic(X, labels)))


def test_rows_stay_on_their_workers(client):
    """All that the workers and the client fetch in a solve is less than one block's labels."""
    A = da.random.default_rng(0).standard_normal((400_000, 10), chunks=(100_000, 10))
    objective, fetched = farsa.Logistic(A, A[:, 0] > A[:, 1]), []
    solve(objective, max_iter=0, lam=1.0)

    def sent():
        return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())

    before = sent()
    solve(objective, callback=lambda state: fetched.append(sent() - before))
    assert 0 < fetched[-1] < 8 * 100_000


def write_files(folder, X, y, first=1):
    for part, rows in enumerate(np.array_split(np.arange(len(y)), 3)):
        lines = [f"{y[i]} " + " ".join(f"{j + first}:{v}" for j, v in enumerate(X[i]) if v) for i in rows]
        text = "\n".join(lines).encode()
        (folder / f"part-{part}").write_bytes(gzip.compress(text) if part == 1 else text)
    return str(folder / "part-*")


def dense(A):
    return sp.vstack([block.compute() for block in A.blocks]).toarray()


def test_reading_libsvm_files(tmp_path):
    narrow = X * np.where(np.arange(300)[:, None] < 100, np.arange(12) < 7, 1)
    A, y = farsa.dask.load_libsvm(pattern := write_files(tmp_path, narrow, labels))
    assert A.chunks == ((100, 100, 100), (12,))
    assert len(futures_of(A)) == len(futures_of(y)) == 3
    assert_array_equal(dense(A), narrow)
    assert_array_equal(y, labels)
    assert_same_fit(solve(farsa.Logistic(A, y)), solve(farsa.Logistic(narrow, labels)))
    assert_array_equal(dense(farsa.dask.load_libsvm(pattern, n_features=9)[0]), narrow[:, :9])
    assert_array_equal(dense(farsa.dask.load_libsvm([tmp_path / "part-2"])[0]), narrow[200:])


def test_one_file_with_the_index_0_makes_all_zero_based(tmp_path):
    late = X * np.where(np.arange(300)[:, None] < 200, np.arange(12) > 0, 1)
    pattern = write_files(tmp_path, late, labels, first=0)
    with pytest.warns(UserWarning, match="part-2 has the index 0"):
        assert_array_equal(dense(farsa.dask.load_libsvm(pattern)[0]), late)
    with pytest.raises(ValueError, match="part-2 has the index 0, but zero_based is False"):
        farsa.dask.load_libsvm(pattern, zero_based=False)


def test_faults_in_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file matches"):
        farsa.dask.load_libsvm(tmp_path / "part-*")
    pattern = write_files(tmp_path, X, labels)
    (tmp_path / "part-3").write_text("1 1:2\n1 2:nan\n")
    with pytest.raises(ValueError, match="part-3, line 2"):
        farsa.dask.load_libsvm(pattern)


def test_a_worker_that_dies_in_mid_solve_costs_only_time(client, tmp_path):
    X, y = classification(3000, 300, 0.2)
    A, targets = farsa.dask.load_libsvm(write_files(tmp_path, X, y))
    objective = farsa.Logistic(A, targets, intercept=True)
    undisturbed, pids = solve(objective, 0.0003), client.run(os.getpid)
    wait(A)
    victim = next(iter(client.who_has(futures_of(A)).values()))[0]

    def kill(state):
        if state.nit == 2:
            psutil.Process(pids[victim]).kill()

    result = solve(objective, 0.0003, callback=kill)
    client.wait_for_workers(2)
    assert victim not in client.nthreads()
    assert result.nit > 3
    assert_array_equal(result.x, undisturbed.x)
    assert_same_fit(result, solve(farsa.Logistic(X, y, intercept=True), 0.0003))


@pytest.mark.parametrize("name", ["LeastSquares", "Multinomial", "Huber", SOME_OWN[0]])
def test_cross_validation(name):
    """These take different ways along a path. `test_each_loss` has all losses."""
    y, weights = data(name), np.arange(300) % 3 + 0.5
    options = {"sample_weight": weights, "intercept": True, "standardize": True}
    arguments = {"folds": 2, "n_lams": 4, "min_ratio": 0.5, "tol": 1e-10}
    local = farsa.cross_validate(build(name, X, y, **options), **arguments)
    found = farsa.cross_validate(build(name, in_blocks(X, 2), da.from_array(y), **options), **arguments)
    assert found.success
    assert_allclose(found.losses, local.losses, rtol=1e-4)
    assert_allclose(found.path.funs, local.path.funs, rtol=1e-9)


@pytest.mark.parametrize("name", ["Logistic", "LeastSquares"])
def test_a_path_takes_fewer_round_trips_than_it_has_points(name, monkeypatch):
    A, trips = classification(300, 150)[0], []
    y = responses(name, A[:, 0] - A[:, 1], np.random.default_rng(0))
    objective = build(name, in_blocks(A, wrap=sp.csr_array), y, intercept=True)
    local = farsa.path(build(name, A, y, intercept=True), min_ratio=0.1)
    start = farsa._cluster.tasks.start
    monkeypatch.setattr("farsa._cluster.tasks.start", lambda *arguments: trips.append(1) or start(*arguments))
    found = farsa.path(objective, local.lams)
    assert found.success
    assert len(trips) < 70
    assert_allclose(found.funs, local.funs, rtol=1e-6)


@pytest.mark.parametrize("shuffle", SHUFFLES.values(), ids=SHUFFLES)
def test_the_rows_of_a_shuffled_frame_keep_what_goes_with_them(shuffle):
    found, local = (
        solve(farsa.LeastSquares(rows[["a", "b"]], rows.y, sample_weight=rows.w, offset=rows.o))
        for rows in (shuffle(lazy()), FRAME)
    )
    assert_same_fit(found, local)
    with pytest.raises(ValueError, match="would not stay with those of X"):
        farsa.LeastSquares((rows := shuffle(lazy()))[["a", "b"]], rows.y.to_dask_array())


def test_categoricals_are_not_taken_as_amounts():
    with pytest.raises(TypeError, match=r"must hold numbers, but X has other types in \['kind'\]"):
        farsa.LeastSquares(lazy()[["a", "kind"]], FRAME.y)
    model = farsa.LeastSquares(FRAME[["a", "kind"]], FRAME.y)
    assert_array_equal(model.predict([1, 2, 3, 4], lazy()[["kind", "a"]]), model.predict([1, 2, 3, 4]))


def test_an_ordered_outcome_and_rows_without_weight():
    weights, offset = np.arange(300) % 3, np.where(np.arange(300) % 3, X[:, 0], -np.inf)
    y = pd.Series(pd.Categorical.from_codes(np.where(weights, labels > 0, -1), ["well", "ill"], ordered=True))
    local = solve(farsa.Logistic(X, labels, sample_weight=weights, offset=X[:, 0]))
    for given in y, dd.from_pandas(y, 3):
        assert_same_fit(
            solve(farsa.Logistic(in_blocks(X), given, sample_weight=weights, offset=offset)), local
        )


def test_an_estimator_keeps_a_shuffled_frames_rows_with_their_offset_column():
    def fitted(rows):
        model = farsa.estimators.Lasso(0.01, offset_column="o", penalty_factor={"b": 0})
        model.fit(table := rows[["a", "o", "b"]], rows.y, rows.w)
        return *model.coef_, model.score(table, rows.y, rows.w)

    assert_allclose(fitted(lazy().set_index("key")), fitted(FRAME), atol=1e-3)


def test_a_users_loss_takes_records_and_names_a_row_by_its_place_in_all():
    def loss(z, y):
        residuals = z - y["value"]
        return residuals**2 / 2, residuals, np.where(y["is_wrong"], np.nan, 1.0)

    y = np.rec.fromarrays([data("LeastSquares"), np.zeros(len(X), bool)], names="value,is_wrong")
    found = solve(farsa.RowLoss(in_blocks(X), da.from_array(np.array(y), chunks=77), loss, intercept=True))
    assert_same_fit(found, solve(farsa.LeastSquares(X, y.value, intercept=True)))
    y.is_wrong[250] = True
    with pytest.raises(ValueError, match="in row 250 "):
        solve(farsa.RowLoss(in_blocks(X), y, loss))


@pytest.mark.parametrize("groups", [None, "columns"])
@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
def test_several_responses(name, groups):
    Y, options = np.c_[data(name), data(name)[::-1]], {"intercept": True, "offset": X[:, :2] / 9}
    found = solve(build(name, in_blocks(X), da.from_array(Y, chunks=77), **options), groups=groups)
    assert_same_fit(found, solve(build(name, X, Y, **options), groups=groups))
