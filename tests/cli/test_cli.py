"""The `farsa` command, beside LIBLINEAR's own programs where they are installed."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from files import RECODINGS
from front_ends import all_weights
from numpy.testing import assert_allclose
from sklearn.datasets import dump_svmlight_file
from support import classification

import farsa
from farsa._cli import main
from farsa._cli.model import Model, read_model

X, y = classification(150, 8)
with_liblinear = pytest.mark.skipif(not shutil.which("liblinear-train"), reason="needs liblinear-tools")
LABELS = {
    f"{a} then {b}": np.where(y == y[0], a, b)
    for pair in [(1, -1), (0, 1), (1, 2)]
    for a, b in (pair, pair[::-1])
}
LABELS["three"] = np.array([7, 2, 5])[np.digitize(X[:, 0] + y, [-0.8, 0.8])]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dump_svmlight_file(X, y, "data", zero_based=False)


def ours(line):
    assert main(line.split()) == 0


def theirs(line):
    return subprocess.run(f"liblinear-{line}".split(), check=True, capture_output=True, text=True).stdout


@with_liblinear
@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("flags", ["-s 6", "-s 6 -B 2 -w1 3 -w2 0.5", "-s 5 -c 0.1", "-s 5 -B 1"])
def test_models_go_both_ways(capsys, labels, flags):
    dump_svmlight_file(X, LABELS[labels], "data", zero_based=False)
    ours(f"train -q -e 1e-6 {flags} data ours")
    theirs(f"train -e 1e-8 {flags} data theirs")
    assert Path("ours").read_text().splitlines()[:6] == Path("theirs").read_text().splitlines()[:6]
    assert_allclose(all_weights(read_model("ours")), all_weights(read_model("theirs")), atol=1e-4)
    for model in ("ours", "theirs"):
        for chances in ("", "-b 1")[: 1 + ("-s 6" in flags)]:
            capsys.readouterr()
            ours(f"predict {chances} data {model} one")
            assert capsys.readouterr().out == theirs(f"predict {chances} data {model} other")
            assert Path("one").read_text() == Path("other").read_text()


@with_liblinear
@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (None, "-p 0.1"),
        (None, "-B -1e0"),
        (None, "-w1 0"),
        (None, "-w-1 0 -B 1 -s 5"),
        (None, "-w1 0 -w-1 0"),
        ("1 1: 3 2:\t1\n-1 1:  -3\n", ""),
        ("4 1:3\n4 1:2 2:5\n", "-B 1"),
        ("1\n-1\n1\n1\n1\n1\n", "-B 1"),
        ("1\n-1\n", ""),
    ],
)
def test_what_liblinear_accepts_gives_its_model(text, flags):
    if text:
        Path("data").write_text(text)
    ours(f"train -q -e 1e-6 -n 0.5 {flags} data ours")
    theirs(f"train -s 6 -e 1e-8 {flags} data theirs")
    assert Path("ours").read_text().splitlines()[:6] == Path("theirs").read_text().splitlines()[:6]
    assert_allclose(all_weights(read_model("ours")), all_weights(read_model("theirs")), atol=1e-4)
    ours("predict -q data ours one")
    theirs("predict data ours other")
    assert Path("one").read_text() == Path("other").read_text()


@pytest.mark.parametrize("flags", ["-v 4", "-v 4 -B 1 -R", "-C -s 5"])
def test_a_fold_that_lacks_a_class(capsys, flags):
    """The one positive row is held out once, and the model of the others cannot predict it."""
    Path("data").write_text("1 1:1\n-1 1:-10\n-1 1:-20\n-1 1:-30\n")
    ours(f"train -q {flags} data")
    assert capsys.readouterr().out.endswith("= 75%\n")


def test_a_few_classes_that_look_like_regression_get_a_note(capsys):
    Path("data").write_text("".join(f"{i} {i + 1}:9\n" for i in range(60)))
    ours("train -q data model")
    assert "60 classes in 60 rows, which looks like regression" in capsys.readouterr().err


def test_memory_follows_the_entries_of_hashed_features():
    Path("data").write_text("1 7:5\n-1 20000000:5\n")
    tracemalloc.start()
    ours("train -q -B 1 data model")
    ours("train -q -C data")
    ours("predict -q data model output")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert Path("output").read_text() == "1\n-1\n"
    model = read_model("model")
    assert (model.n_features, model.rows.tolist()) == (20_000_000, [6, 19_999_999])
    assert_allclose(model.weights[:, 0], [np.log(4) / 5, -np.log(4) / 5], rtol=1e-3)


def test_lam_and_a_free_bias(capsys):
    ours("train --lam 0.02 -B 1 -R -m 1 data")
    assert "Wrote data.model" in capsys.readouterr().out
    expected = farsa.minimize(farsa.Logistic(X, y, intercept=True), None, 0.02).x
    assert_allclose(all_weights(read_model("data.model"))[:, 0], expected, atol=2e-3)


@pytest.mark.parametrize("epsilon", [0.1, 1e-7])
def test_epsilon_meets_liblinears_test(epsilon):
    def norm(w):
        g = X.T @ (-y / (1 + np.exp(y * (X @ w))))
        return np.where(w == 0, np.maximum(abs(g) - 1, 0), abs(g + np.sign(w))).sum()

    ours(f"train -q -e {epsilon} data model")
    assert norm(all_weights(read_model("model"))[:, 0]) <= epsilon * min(
        np.mean(y > 0), np.mean(y < 0)
    ) * norm(np.zeros(8))


def test_cross_validation_and_the_search_for_c(capsys):
    ours("train -C data")
    *rows, best = capsys.readouterr().out.splitlines()
    cost, accuracy = best.split()[3], best.split()[-1]
    assert float(accuracy[:-1]) == max(float(row.partition("rate=")[2]) for row in rows) > 75
    ours(f"train -v 5 -c {cost} data")
    assert capsys.readouterr().out == f"Cross Validation Accuracy = {accuracy}\n"
    assert os.listdir() == ["data"]


def test_indices_mean_the_same_in_training_and_test_files(capsys):
    Path("zero").write_text("1 0:1 1:2\n-1 0:1 2:2\n" * 5)
    Path("one").write_text("1 1:2\n-1 2:2\n" * 5)
    Path("wider").write_text("1 1:2 3:-99 9:5\n-1 2:2\n")
    Path("narrower").write_text("1 1:2\n")
    for training in ("zero", "one"):
        ours(f"train -q -B 1 {training} model")
        assert ("zero-based" in capsys.readouterr().err) == (training == "zero")
        for test in ("zero", "one", "wider", "narrower"):
            ours(f"predict {test} model output")
            printed = capsys.readouterr()
            assert "Accuracy = 100%" in printed.out
            assert ("zero-based" in printed.err) == ((training, test) == ("one", "zero"))


@with_liblinear
def test_liblinear_reads_past_the_mark_of_zero_based_data():
    dump_svmlight_file(X, y, "zero", zero_based=True)
    ours("train -q zero model")
    ours("predict zero model one")
    theirs("predict data model other")
    assert Path("one").read_text() == Path("other").read_text()


MODEL = "solver_type L1R_LR\nnr_class 2\nlabel 1 -1\nnr_feature 2\nbias 1\nw\n0.5 \n0 \n-5e-324 \n"


@pytest.mark.parametrize("form", RECODINGS)
def test_forms_of_a_model_file(form):
    Path("model").write_bytes(RECODINGS[form](MODEL))
    model = read_model("model")
    assert (model.labels, model.bias, all_weights(model).tolist()) == ([1, -1], 1, [[0.5], [0], [-5e-324]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file ends before its weights"),
        (MODEL[:30], "line 2: the file ends before its weights"),
        (MODEL[:-10], "line 8: there are 2 weights, and the header calls for 3; is the file cut off"),
        (MODEL + "1\n", "there are 4 weights"),
        (MODEL.replace("0.5", "nan"), "line 7: the value in 'nan'"),
        (MODEL.replace("0.5", "0,5"), "line 7: the value in '0,5' is not a finite number (a decimal comma?)"),
        (MODEL.replace("feature 2", "feature 99999999999"), "line 4: nr_feature must be from 0 to the limit"),
        (MODEL.replace("feature 2", "feature 99999999"), "the header calls for 100000000"),
        (MODEL.replace("L1R_LR", "MCSVM_CS"), "line 1: solver_type must be one of"),
        (MODEL.replace("1 -1", "1"), "line 3: label must be 2 whole numbers"),
        (MODEL.replace("bias 1\n", ""), "bias is missing"),
        ("1 1:2\n", "line 1: '1' is not expected here"),
    ],
)
def test_bad_models_get_one_line(capsys, content, message):
    Path("model").write_text(content)
    Path("output").write_text("earlier")
    assert main(["predict", "data", "model", "output"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("farsa: model, line")
    assert message in line
    assert Path("output").read_text() == "earlier"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train missing", "missing: No such file"),
        ("train bad", "bad, line 2: the value in '1:x'"),
        ("train real", "the label 0.5"),
        ("train -v 2 same", "at least two rows"),
        ("train data data", "would be overwritten"),
        ("train data nowhere/model", "no such folder"),
        ("train -R data", "-R needs -B 1"),
        ("train -w1 -2 data", "a weight of at least 0"),
        ("train prices", "2000 classes in 2000 rows, which looks like regression"),
        ("train -s 0 data", "only the l1 solvers"),
        ("train -c 0 data", "positive number"),
        ("predict -b 1 data hinged output", "needs a logistic model"),
        ("config", "--cflags"),
    ],
)
def test_bad_commands_get_one_line(capsys, line, message):
    files = {
        "bad": "1 1:1\n2 1:x\n",
        "real": "0.5 1:1\n1 1:1",
        "same": "1 1:1\n",
        "prices": "".join(f"{100 + 7 * i} 1:{i}\n" for i in range(2000)),
        "hinged": MODEL.replace("_LR", "_L2LOSS_SVC"),
    }
    for name, content in files.items():
        Path(name).write_text(content)
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(line.split()))
    (printed,) = capsys.readouterr().err.splitlines()
    assert caught.value.code
    assert message in printed


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_earlier_model(monkeypatch, failure):
    def write(self, stream):
        stream.write("half")
        raise failure

    monkeypatch.setattr(Model, "write", write)
    Path("model").write_text("earlier")
    assert main(["train", "data", "model"]) != 0
    assert (Path("model").read_text(), sorted(os.listdir())) == ("earlier", ["data", "model"])


def test_an_early_stop_is_reported_even_when_quiet(capsys, monkeypatch):
    monkeypatch.setattr(
        sys.modules["farsa._cli.train"], "minimize", lambda *a, **k: farsa.minimize(*a, **k, max_iter=1)
    )
    ours("train -q data model")
    printed = capsys.readouterr()
    assert (printed.out, "stopped early" in printed.err) == ("", True)


def test_python_m_farsa_reads_a_pipe_and_shows_progress_on_a_terminal():
    command = [sys.executable, "-m", "farsa"]
    assert (
        subprocess.run([*command, "--version"], capture_output=True, text=True).stdout
        == f"farsa {farsa.__version__}\n"
    )
    screen, terminal = pytest.importorskip("pty", exc_type=ImportError).openpty()
    subprocess.run(
        [*command, "train", "-", "model"], input=Path("data").read_bytes(), stderr=terminal, check=True
    )
    os.close(terminal)
    assert b"1/1" in os.read(screen, 4096)
    os.close(screen)
    assert read_model("model").n_features == 8
