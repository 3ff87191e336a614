"""The parameters and attributes that the estimators share, for their docstrings."""

from .._common.docstrings import completed_from

PARAMETERS = """
alpha : float
    The strength of the penalty: ``lam = alpha * l1_ratio`` and ``l2 = alpha * (1 - l1_ratio)``.
l1_ratio : float
    The l1 norm's share of the penalty, from 0 (ridge) to 1 (lasso). A CV class also takes a list to try.
loss : str or callable
    "poisson", "gamma", "tweedie" and "negative_binomial" have a log link. "binomial" is for rates in [0, 1],
    whose trials are the sample weights. "huber" is robust regression, and "squared_error" is least squares.
    A function is your own loss, as `farsa.RowLoss` takes it.
mean : callable, optional
    With your own loss, ``mean(z)`` is what `predict` returns for the margins z. By default that is z.
delta : float
    The threshold of "huber", in the units of y.
power : float
    That of "tweedie", in [1, 2].
dispersion : float
    That of "negative_binomial".
ties : {"breslow", "efron"}
    The approximation for events at one time, in the fit and in the baseline hazard.
penalty : {"l1", "l2", "elasticnet", None}
    scikit-learn's older way to set the l1 share. By default it is not used.
class_weight : dict or "balanced", optional
    Multiplies each row's weight by that of its class.
fit_intercept : bool
    Whether the model has an intercept. It is never penalized.
max_iter : int
    The most iterations of farsa's solver, in each fit.
tol : float, optional
    The relative error in the objective; 1e-6 by default. A value that you give is met too, and the fit aims
    at its square, down to 1e-12, so that the coefficients have about that accuracy.
warm_start : bool
    Whether a fit starts from the last one's coefficients.
positive : bool
    Whether the coefficients must not be negative.
standardize : bool
    Whether the penalty applies to the coefficients of standardized columns. ``coef_`` stays in your units.
penalty_factor : array_like, dict or Series, optional
    Weighs both penalties, for each column of X or of ``coef_``: 0 leaves it free, and inf drops it.
    A dict or a Series goes by name, and the columns that it leaves out get 1.
bounds : scipy.optimize.Bounds, (min, max) or dict, optional
    A box for the coefficients that contains 0, as for `farsa.minimize`.
feature_groups : array_like, dict, Series, "columns" or farsa.Groups, optional
    A label for each column of X or of ``coef_``. A group penalty then takes the place of the l1 norm.
concave : {"mcp", "scad"}, optional
    A penalty in place of the l1 norm, as for `farsa.minimize`. The fit is then a stationary point.
concavity : float, optional
    That of `concave`: by default 3 for MCP, and 3.7 for SCAD.
relax : bool or float
    In a CV class, whether to choose ``gamma_`` too, as `farsa.cross_validate` does. In the others, the share
    of `farsa.refit` in the coefficients: ``1 - gamma_``, or True for the refit alone.
max_nonzero : int, optional
    The search ends before a fit to all rows has more penalized nonzeros, or groups. Later scores are NaN.
seed : int
    For a count of folds.
offset_column : name or list of names, optional
    The column of a table X that holds the offset, or one for each of three or more classes. It is no
    predictor, and new rows must have it too, unless `offset` is passed with them.
start_column : name, optional
    The column of a table X that holds the entry times: a row is at risk in ``(start, time]``.
strata_columns : list of names, optional
    The columns of a table X whose values together make the strata. They are no predictors.
alphas : int or array_like
    The values to try; or how many, on a log grid down from the least that makes all coefficients zero.
eps : float
    Where `alphas` is a count, the last value of the grid over its first. At its default, the grid goes on
    as that of `farsa.cross_validate` does.
cv : int, splitter or iterable of (train, test) pairs, optional
    A count, by default five, deals out the rows by the `seed`, and gives each fold its share of each
    class or of the events. Folds count by the weight that they hold out. By default there are no more folds
    than the largest class has rows. An outer search hands its ``groups`` on only with metadata routing.
scoring : str or callable, optional
    Any scorer of scikit-learn's, in place of the default score. These are computed for a whole path at once,
    which is much faster: "accuracy", "neg_log_loss", "r2", "neg_mean_squared_error", its root,
    "neg_mean_absolute_error", and for two classes "roc_auc" and "neg_brier_score". Of two classes, the larger
    label is positive. A fold without weight or without a score is left out, with a warning and scores of NaN.
    A prediction that overflows scores -inf. With metadata routing, the scorer gets what it requests, and
    ``sample_weight`` unless it declines.
rule : {"best", "1se"}
    "1se" chooses the strongest penalty whose mean score is within one standard error of the best.
verbose : int
    Whether to show a progress bar for each l1 share.
n_jobs : int, optional
    The threads, if it is more than 1; only then is a scorer called from several. Otherwise all allowed cores
    are used, or one inside a parallel search.
"""
UNUSED = (
    "precompute",
    "copy_X",
    "random_state",
    "selection",
    "dual",
    "intercept_scaling",
    "solver",
    "check_input",
)

ATTRIBUTES = """
coef_ : ndarray
    The coefficients, in the units of X. A categorical column has one for each level, and beside an
    intercept, the first of two is 0. A classifier has a row for each class, or one row if there are two.
intercept_ : float or ndarray
    The intercept, or 0 without one.
feature_names_ : ndarray of str
    After a fit to a table, the name of each column of ``coef_``.
classes_ : ndarray
    The labels, in rising order.
n_iter_ : int or ndarray
    The solver's iterations.
dual_gap_ : float
    A proven bound on the error in the objective; None for a concave penalty, or for a mix with the refit.
eps_ : float
    The error in the objective that `tol` allows.
alpha_ : float
    The chosen alpha.
l1_ratio_ : float
    The chosen l1 share.
gamma_ : float
    With ``relax``, the penalized fit's share in the coefficients; the rest is its refit's. Otherwise 1.
alphas_ : ndarray
    The values that were tried, from the largest down.
score_path_ : ndarray, shape (alphas, folds)
    The held-out scores. With several l1 shares, they have an axis in front.
mse_path_ : ndarray
    Without ``scoring``: the held-out mean squared errors, in the same shape.
"""

ARGUMENTS = """
X : array_like, sparse matrix or table, shape (N, n)
    The rows. A table may have categorical and string columns.
y : array_like, shape (N,)
    The responses or labels. For several responses of least squares, it has a column for each.
sample_weight : array_like, shape (N,), optional
    The rows' weights.
offset : array_like, optional
    A fixed part of each row's margin, such as the logarithm of an exposure. With three or more classes it has
    a column for each, as it may with several responses. If the fit had one, new rows need theirs; for those,
    one number may serve all.
start : array_like, shape (N,), optional
    A row is at risk in ``(start, time]``.
strata : array_like or table, optional
    A label for each row, or several columns of them. Each stratum has its own baseline hazard.
groups : array_like, shape (N,), optional
    The rows' groups, for the splitter. If `cv` is a count, the rows of a group are held out together.
**beside
    Any ``offset``, ``start`` and ``strata``, as for `fit`.
**params
    With metadata routing, they go to the splitter and the scorer.
**score_params
    With metadata routing, they go to the scorer.
"""

NO_EFFECT = "".join(f"{name}\n    Accepted as in scikit-learn, and without effect.\n" for name in UNUSED)
documented = completed_from(PARAMETERS + NO_EFFECT + ATTRIBUTES + ARGUMENTS)
