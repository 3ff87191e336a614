"""A table of effects by name, as text and as HTML."""

from copy import copy
from html import escape
from typing import Any

import numpy as np
import scipy.sparse as sp

from .checks import Vector

#: For the first coefficient of each of a table's factors: the names of its levels, or None for one without
#: rows.
Levels = dict[int, list[str | None]]
COLUMNS = "names", "against", "estimate", "standard_error", "lower", "upper", "p_value"
RATIOS = "estimate", "lower", "upper"
# A longer table is printed without its middle. So many levels at zero are named.
MOST_ROWS, MOST_AGAINST = 60, 3


class Effects:
    """A table of effects, from `Result.summary` or `intervals`. It prints as one, in a notebook too.

    Attributes
    ----------
    names : ndarray of str
        The coefficients. Those of a matrix go by their numbers, as "column 3".
    estimate : ndarray
        The change in the margin for one unit of the column, or for a level; or the exponential of that.
    against : ndarray of str, or None
        If there are levels: those that each is compared with, or "" for a column of numbers.
    standard_error, lower, upper, p_value : ndarray or None
        From `intervals`: the ends of the interval, and the two-sided p-value for no effect, one test at a
        time.
    intercept : float or ndarray
        The margin of a row with all numbers at 0 and all levels at those of `against`, or 0 if that is not
        known.
    are_ratios : bool
        Whether the estimates, the ends and the intercept are exponentiated.
    note : str
        What is printed below the table.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.LeastSquares([[1, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 0]], [2, -1, 1, 0])
    >>> farsa.minimize(model, lam=0.01).summary()
              estimate
    column 0      1.96
    column 1     -0.96
    """

    names: Any
    estimate: Vector
    against = standard_error = lower = upper = p_value = None  # type: Any
    intercept: Any = 0.0
    are_ratios, note = False, ""

    def __len__(self) -> int:
        return len(self.names)

    def to_dict(self) -> dict[str, Any]:
        """The columns that are known, by name, as ``pandas.DataFrame`` takes them."""
        return {name: column for name in COLUMNS if (column := getattr(self, name)) is not None}

    def exponentiated(self) -> "Effects":
        """The same as ratios. A standard error, which holds for their logarithms, is left out."""
        if self.are_ratios:
            raise ValueError("these effects are ratios already")
        other = copy(self)
        with np.errstate(over="ignore"):
            for name in *RATIOS, "intercept":
                setattr(other, name, None if (value := getattr(self, name)) is None else np.exp(value))
        other.standard_error, other.are_ratios = None, True
        return other

    def _cells(self) -> tuple[list[list[str]], int]:
        """By rows, with the header first; and the number of columns of text."""
        columns, count = self.to_dict(), len(self)
        header = {"names": "", "estimate": "ratio" if self.are_ratios else "estimate", "p_value": "p-value"}
        rows = [[header.get(name, name.replace("_", " ")) for name in columns]]
        shown = (
            range(count) if count <= MOST_ROWS else [*range(MOST_ROWS // 2), *range(count)[-MOST_ROWS // 2 :]]
        )
        write = {name: ratio_cell if self.are_ratios and name in RATIOS else cell for name in columns}
        rows += [[write[name](column[i]) for name, column in columns.items()] for i in shown]
        if count > MOST_ROWS:
            rows.insert(MOST_ROWS // 2 + 1, [f"({count - MOST_ROWS} more)"] + [""] * (len(columns) - 1))
        return rows, 1 + (self.against is not None)

    def _footer(self) -> list[str]:
        has_one = np.ndim(self.intercept) == 0 and self.intercept != self.are_ratios
        lines = (
            "No effect is selected." * (not len(self)),
            f"intercept: {cell(self.intercept)}" if has_one else "",
        )
        return list(filter(None, (*lines, self.note)))

    def __repr__(self) -> str:
        rows, texts = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                word.ljust(width) if k < texts else word.rjust(width)
                for k, (word, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        return "\n".join(lines * bool(len(self)) + self._footer())

    def _repr_html_(self) -> str:
        """The classes keep a notebook from reading a name with dollar signs as mathematics."""
        rows = [
            "<tr>" + "".join(f"<{tag}>{escape(word)}</{tag}>" for word in row) + "</tr>"
            for i, row in enumerate(self._cells()[0])
            for tag in ["td" if i else "th"]
        ]
        footer = "".join(f"<p>{escape(line)}</p>" for line in self._footer())
        table = f"<table>{''.join(rows)}</table>" * bool(len(self))
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{footer}</div>'


def cell(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isprintable() else repr(value)
    return f"{value:.4g}"


def ratio_cell(value: float) -> str:
    """A column in small units has a ratio near 1, and its effect is in the later digits."""
    zeros = -int(np.log10(abs(value - 1))) if 0 < abs(value - 1) < 1 else 0
    return f"{value:.{max(zeros + 3, 4)}g}"


def table_of(**fields: Any) -> Effects:
    effects = Effects()
    vars(effects).update(fields)
    return effects


def names_of(feature_names: Any, columns: Any) -> list[str]:
    return [f"column {j}" if feature_names is None else str(feature_names[j]) for j in columns]


def coefficient_names(
    places: Any, n_cols: int, n_outputs: int, feature_names: Any, classes: Any
) -> list[str]:
    """For some places in x."""
    names = names_of(feature_names, places % n_cols)
    if n_outputs == 1:
        return names
    owners = [f"response {k}" if classes is None else f"class {classes[k]}" for k in places // n_cols]
    return [f"{name}, {owner}" for name, owner in zip(names, owners, strict=True)]


def base_places(bases: Any, feature_names: Any, levels: Levels) -> dict[int, int]:
    """From the names of some levels: for the first coefficient of each one's factor, its place in that."""
    known = {
        str(feature_names[first + i]): (first, i)
        for first, own in levels.items()
        for i, name in enumerate(own)
        if name is not None
    }
    chosen: dict[int, int] = {}
    for name in [bases] if isinstance(bases, str) else bases:
        if name not in known:
            raise ValueError(
                f"against has {name!r}, which is not the name column[level] of a level with rows"
            )
        if chosen.setdefault(*known[name]) != known[name][1]:
            raise ValueError(f"against has {name!r} and another level of the same column")
    return chosen


def effects_of(
    coef: Any, intercept: Any, feature_names: Any, classes: Any, levels: Levels | None, bases: Any
) -> Effects:
    """The nonzeros of a model's `coef`, which may be sparse, and has a row for each output or is a vector.

    `intercept` is None if a shift of all margins means nothing. `bases` names levels to measure from.
    """
    rows = sp.csr_array(coef if sp.issparse(coef) else np.atleast_2d(coef), dtype=float)
    intercepts = np.broadcast_to(0 if intercept is None else intercept, rows.shape[:1]).astype(float)
    chosen = base_places(bases, feature_names, levels or {})
    names, against, estimates = list[str](), list[str](), list[float]()
    for k in range(rows.shape[0]):
        row, references = rows[[k]].toarray()[0], np.full(rows.shape[1] if levels else 0, "", object)
        for first, own in (levels or {}).items():
            entries = row[first : first + len(own)]
            present = np.flatnonzero([name is not None for name in own])
            if first in chosen or entries[present].all():
                shift = entries[chosen.get(first, present[0])]
                intercepts[k] += 0 if intercept is None else shift
                entries[present] -= shift
            zeros = [str(own[i]) for i in present[entries[present] == 0]]
            words = ", ".join(zeros) if len(zeros) <= MOST_AGAINST else f"{len(zeros)} other levels"
            references[first : first + len(own)] = words
        used = np.flatnonzero(row)
        names += coefficient_names(k * len(row) + used, len(row), rows.shape[0], feature_names, classes)
        against += references[used].tolist() if levels else []
        estimates += row[used].tolist()
    return table_of(
        names=np.array(names, object),
        against=np.array(against, object) if any(against) else None,
        estimate=np.array(estimates),
        intercept=float(intercepts[0]) if len(intercepts) == 1 else intercepts,
    )
