"""Work that is told to stay on one thread starts no other, and wakes none of BLAS's."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")

PRELUDE = """
import os, time
from pathlib import Path
os.environ.update(OMP_NUM_THREADS="4", OPENBLAS_NUM_THREADS="4")
os.sched_getaffinity = lambda _: range(4)
import numpy as np, scipy.sparse as sp, farsa, farsa.estimators
from farsa._common import process
process.cpu_quota = lambda: 4

def others():
    "The nanoseconds that each other thread has run."
    tasks = [task for task in Path("/proc/self/task").iterdir() if int(task.name) != os.getpid()]
    return {task.name: (task / "schedstat").read_text().split()[0] for task in tasks}

random = np.random.default_rng(0)
dense, wide = random.normal(size=(3000, 100)), sp.random(300, 40000, 0.02, "csr", random_state=random)
y, before = np.sign(dense[:, 0] + random.normal(size=3000)), None
while before != (before := others()):  # BLAS's threads spin for a while after they start.
    time.sleep(0.2)
"""

WORK = {
    "dense": "farsa.minimize(farsa.Logistic(dense, y), None, 1e-3, n_threads=N)",
    "sparse": "farsa.minimize(farsa.LeastSquares(wide, y[:300], standardize=True), None, 0.1, n_threads=N)",
    "folds": "farsa.cross_validate(farsa.Logistic(dense, y), n_lams=10, n_threads=N)",
    "function with long vectors": """
def f(x):
    errors = wide @ x - y[:300]
    return (errors * errors).sum() / 2, wide.T @ errors
assert farsa.minimize(f, np.zeros(40000), 3.0, jac=True, n_threads=N).success
""",
    "search": """
from sklearn.model_selection import GridSearchCV
from joblib import parallel_config
with parallel_config("threading"):
    GridSearchCV(farsa.estimators.Lasso(), {"alpha": [0.1, 0.2]}, n_jobs=2, refit=N > 1,
                 scoring=lambda *_: 0).fit(dense, y)
time.sleep(0.5)  # Its own threads end.
""",
}


def stays_alone(work):
    script = f"{PRELUDE}\n{work}\nprint(others() == before)"
    return (
        subprocess.run(
            [sys.executable, "-c", script], stdout=subprocess.PIPE, check=True, cwd=Path(__file__).parent
        ).stdout.strip()
        == b"True"
    )


def test_one_thread():
    assert stays_alone("\n".join(["N = 1", *WORK.values()]))


@pytest.mark.parametrize("name", ["dense", "search"])
def test_that_more_threads_would_be_seen(name):
    assert not stays_alone(f"N = 2\n{WORK[name]}")
