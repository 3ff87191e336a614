"""Random survival data, with or without late entry, strata, ties and weights."""

import copy

import numpy as np

import farsa


class Study:
    def __init__(self, seed, n_rows=None):
        self.random = random = np.random.default_rng([seed, 3])
        n_rows = n_rows or int(random.integers(6, 120))
        self.X = random.normal(size=(n_rows, random.integers(1, 12))).round(1)
        entry = random.uniform(0, random.choice([0.5, 10]), n_rows) * (seed % 5 != 0)
        length = random.exponential(np.exp(-self.X[:, 0] / 2))
        if seed % 3:
            entry, length = np.floor(2 * entry), np.ceil(2 * length)
        self.start = entry if seed % 5 else None
        self.y = np.c_[entry + length, np.r_[1, random.random(n_rows - 1) < 0.7]]
        self.strata = random.integers(random.choice([2, 9]), size=n_rows) if seed % 4 in (1, 2) else None
        weights = [np.ones(n_rows), random.integers(0, 4, n_rows), random.exponential(size=n_rows)]
        self.weights, self.ties = (
            np.r_[1.0, weights[random.integers(3)][1:]],
            ["breslow", "efron"][seed // 2 % 2],
        )

    @property
    def rows(self):
        return {"start": self.start, "strata": self.strata, "sample_weight": self.weights}

    def objective(self, wrap=np.asarray, **options):
        return farsa.Cox(wrap(self.X), *self.y.T, ties=self.ties, **self.rows, **options)

    def cut(self):
        """The same subjects, shuffled, in up to four intervals each. Some cuts are at the times of events."""
        random, (time, event), cut, rows = self.random, self.y.T, copy.copy(self), []
        for i, start in enumerate(np.full(len(time), -1.0) if self.start is None else self.start):
            choices = np.append(time[(start < time) & (time < time[i])], random.uniform(start, time[i], 3))
            ends = [*np.unique(random.choice(choices, 3 if i == 0 else random.integers(4))), time[i]]
            rows += [(i, a, b, event[i] * (b == time[i])) for a, b in zip([start, *ends], ends, strict=False)]
        rows = random.permutation(rows)
        subjects, cut.start, cut.y = rows[:, 0].astype(int), rows[:, 1], rows[:, 2:]
        cut.X, cut.weights = self.X[subjects], self.weights[subjects]
        cut.strata = None if self.strata is None else self.strata[subjects]
        return cut
