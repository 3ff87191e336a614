"""The tuning constants of the engine, its kernels included: src/translate.py compiles them in.

They set how fast an answer comes, and how much rounding error a proof allows for. What defines an answer,
such as a default, a status or a constant of the paper, stands by its code; so do the sizes of C arrays.
"""

# Rounding error. These follow from the precision of floats, with a margin that the hard tests have asked for.

NOISE = 4e-15  # of f, as a share. That of a slope is this, times its magnitude and the root of f - floor.
DOUBLE_ERROR, SINGLE_ERROR = 1e-13, 1e-6  # of a Gram matrix in float64 and in float32, over its diagonal
LAST_DIGIT = 1e-15  # A smaller share of F, or of a pivot's diagonal entry, is rounding error.
DIP = 3e-7  # A user's f may dip below a tangent by this share of its size: enough for float32.
RESOLUTION = 1e-17  # No step is tried that promises less than this share of |F|.
LEAST_CURVATURE = 1e-14  # This share of its diagonal keeps H_k positive definite (the paper's Remark 3.2).
NULL_CURVATURE = 1e-22  # With a unit diagonal, even a square root cannot tell less from zero.
SCREEN_SLACK = 1e-5  # A bound on a slope grows by this share: well over the root of a square's error.
FLAT = 0.01  # A column is flat if its variance is below this share of its mean square.
# A product loses as many digits as a column's mean is times its deviation. Past the first ratio, sparse
# columns are centred before they are multiplied. Past the second, a column is shifted in a copy of X.
MOST_UNCENTRED, MOST_CANCELLATION = 100, 1e6
CONSTANT_SLACK = 1e4  # A constant column's slope may have so many times the error that shifted ones imply.
ILL_CONDITIONED = 1e7  # Past this condition number, neither sweeps nor float32 are of use.
LEAST_UNCANCELLED = 0.05  # Moving a Gram matrix to a fold's centres must leave this share of its diagonal.

# Costs in nanoseconds, as measured on one core of a server, and for a cluster on loopback.

OVERHEAD = 40_000  # the Python of an iteration, or of drawing a sample
DENSE_ENTRY, SPARSE_ENTRY, LOSS_ROW = 1.1, 4.0, 7.0  # in an evaluation: an entry, and the loss of a row
CODED_ENTRY = 0.3  # the same, and that of a sweep in lanes, for bytes and genotypes: they wait for no memory
SCATTERED_ADD, SINGLE_PAIR = 2.0, 0.035  # in a Gram matrix: one that no vector serves; a pair in a strip
FACTOR_COST = 0.04  # a Cholesky factor, over the cube of its order
VISIT_COST = 50  # a sweep's visit to a column, beside its entries
LANE_VISIT, LANE_ENTRIES = 20, (0.7, 2.0)  # the same for a sweep in all lanes; and a dense and a sparse entry
CALL_COST = 1e6  # a user's function, for want of a count: enough to make calls dearer than our arithmetic
TRIP, TASK, FLOAT = 2e7, 3e6, 12.0  # a round trip to a cluster, each of its tasks, each float of an answer
LISTING_PASSES = 5  # Listing sparse columns by rows costs as much as so many products with lanes.
UPDATES_PER_FACTOR = 6  # A new factor costs as much as one update for each so many variables,
NONZEROS_PER_SWEEP = 40  # and as one sweep of its matrix for each so many.
FULL_GRADIENTS = 8  # One solve takes about so many.
COPY_ENTRIES = 15  # A copy of an entry costs as much as reading so many; and so does a column in a gradient.

# Caches and memory.

L1_ENTRIES, L2_ENTRIES = 4096, 100_000  # about the floats that stay in each
BLOCK_ENTRIES = 16_000  # of a block that is read twice, or of a call of a user's loss: it stays in cache
LEAST_RUN = 512  # the rows of a dense column that are worth streaming
AHEAD = 48  # the entries by which a prefetch leads its use
TILE, BUCKETS = 16, 64  # A transposition writes so many dense rows, or to so many places, at a time.
SMALL_BYTES = 16_000_000  # A tall dense matrix this small is copied into columns: short rows cost more.
MOST_DENSE = 3500  # the order of a dense matrix: 100 MB a copy. A quasi-Newton matrix's pairs get as much.
BLOCK_SHARE = 2  # A sparse group has a dense block if it has at most so many members for each entry of one.
FAN_IN, MOST_FETCHED = 8, 1_000_000  # Workers sum so many answers at a time, until so many floats are left.

# Safeguards. No ordinary solve reaches them, and any similar values would do.

FEW_STEPS = 10  # for a loop that converges at once or not at all
MANY_STEPS = 30  # for one that gains a digit in a step or two
MOST_STEPS = 200  # After so many sweeps or iterations, a method is hopeless.
MOST_PRODUCTS = 1500  # of one subproblem; or sweeps, if the user asks for those or they spare a matrix
MOST_WORK = 2e9  # the multiplications after which an active-set method returns what it has
CHECKED_WORK = 5e7  # between two looks for Ctrl-C: about a tenth of a second
PATIENCE = 2  # iterations without progress before a solve ends. The last falls back on line 15's step.
SLOW_STEPS = 4  # So many rounds without the progress that was expected call for a change of method,
SLOW_RATE = 0.4  # and so does a step that gains this share of what the last one did.

# The rest were found by racing the paper's problems and the jobs of benchmarks/, unless stated otherwise.
# Which columns are read, and how.

PACKED_SHARE = 0.3  # Columns of a matrix by rows are copied out, up to this share of its entries;
WIDE_PACKED_SHARE = 0.8  # or this, if its rows scatter beyond the cache.
EXACT_SHARE = 0.45  # Past this, sweeps get a copy in float32: an exact one and their own would outgrow X.
READ_SHARE = 0.65  # Working columns with this share of the entries are read together with all others.
LONG_ROW = 35  # In rows of more entries, most are in columns that a path need not read for most of its way.
LEAST_NARROWED = 5  # With fewer points, a path does not repay a copy of the columns that can enter.
SINGLE_COLUMNS = 24  # A Gram matrix of fewer gains nothing from float32.

# The working set.

FEW_COORDINATES = 128  # So many are all working, may enter at once, and repay a matrix from products.
LEAST_ADMITTED = 40  # So many may always join in one solve.
GRAM_SHARE = 1 / 16  # For responses, so may columns whose Gram matrix costs this share of a gradient.
NEARNESS = 0.8  # Places that are left go to zeros whose slope is past this share of lam: they enter next.
# It is renewed when the measure has fallen by the first factor if the last renewal left violators out, by the
# second if that found some, and by the third if it found none. Violators below the second share may wait.
CROWDED_FALL, OPEN_FALL, CLOSED_FALL = 0.9, 0.2, 0.01
# Along a path, a coordinate joins when its slope passes the first share of lam, and a zero leaves below the
# second. A group's norm varies less.
L1_ADMISSION, GROUP_ADMISSION = (0.95, 0.85), (0.97, 0.92)
FORECASTS = 0.3, 0.9  # of the lanes' span, for slopes: with a matrix; and for sweeps or groups
ROUGH_SLACK = 1.06  # Rough slopes count as so much larger, so that those which may enter are forecast too.

# Estimates of the Hessian from some rows.

ROWS_PER_COLUMN = 12  # With fewer, neither an estimate nor the coordinates that are freed are of much use.
AMPLE_ROWS_PER_COLUMN = 100  # With so many, an estimate is good to about a tenth however they are drawn.
LEAST_SAMPLE, SAMPLE_GROWTH = 1200, 3  # its rows, and their factor for each unit of effort
STRIDE = 12  # The fixed sample of a tall matrix has one row in this many.
EVEN_SHARE = 0.3  # of a sample with leverage, which is drawn by weight alone
FADING = 0.5  # A row that has kept less of its curvature since the last sweeps will lose up to that again.
HUBER_KEPT = 0.1  # A slope keeps this share of its way to either limit, so its curvature fades by steps.
OUTLYING = 5  # Beyond this multiple of the median residual, an outlier of the Huber loss adds a constant.

# The steps of Algorithm 1.

BETA_SHARE = 1e-10  # A beta step must promise this share of |beta|^2, or it gives way to line 15's.
# The Hessian is damped by r * measure^2 / |F|, so that no step promises more than |F| / r. This is the range
# of r, which grows after a step that had to be shortened.
LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e2
FADED = 1e-6  # Below this excess, a loss that only tends to its floor loses its damping with its curvature.
CG_DAMPING = 0.2  # A step of CG without curvature is at most the inverse of this times as long as x.
# While steps gain the first share of |F| and end still descending, the next is lengthened by at most the
# second factor. The first from the origin of a bounded loss, where curvature is greatest, has the third.
FAR, MOST_RELAXATION, FIRST_RELAXATION = 0.05, 1.5, 1.3
# A subproblem's residual must fall further, the nearer the optimum. Under MCP and in refits, a step that
# leaves more than the second share of the measure gets a new Hessian.
LOOSEST_RTOL, TIGHTEST_RTOL = 0.6, 0.1
KEEP_RATE = 0.04  # A matrix is kept while steps shrink by this, for each iteration that a new one costs.
LOCAL_DECREASE = 3e-5  # A step that gains less than this share of |F| sees little change in curvature.
ROUGH_TOL = 3e-4  # It will do for a start: the minimizer for a sample, or for a larger lam.
CHEAP_AIM = 1e-11  # Where one more evaluation is not felt, this gap settles x, too, to about five digits.
NULL_TOL = 1e-14  # for the free coordinates at lam_max, which inherits its root
# A lam is tiny if the median slope is this many times as large, and a stage has this share of that slope.
TINY_LAM, STAGE_SHARE = 10, 0.5  # They took the fewest products in sparse recovery from a partial DCT.

# The minimizers.

USUAL_PRODUCTS = 50  # of a subproblem by CG. A quasi-Newton matrix has a good inverse, and takes a tenth.
# Of a subproblem, in one solve and from a lane's start. What lanes copy and multiply costs that much again.
USUAL_SWEEPS, LANE_SWEEPS = 6, 4
MOST_INFLATION = 10  # Columns that stand in for each other raise that by up to this factor.
PROJECTED_SHARE = 0.25  # A projected step of CG will do if it keeps this share of the whole one's gain.
EASY_ENTRY = 0.1  # Groups whose entry leaves this share of the squared residual asked for need no more steps.
SETTLED_GAIN = 0.05  # With dependent columns a small residual can hide a gain. A last round adds less.
SMALL_FACE = 64  # With so few variables, sweeps save nothing, and variables are dropped one at a time.
HARMLESS = 0.02  # A zero stays while its slope's excess is below this share of what a proof can bear.
FIRST_LOOK = 0.3  # Block descent first looks at its gap when a sweep gains this share of the goal's.
NEAR_GROUP = 0.99  # A zero group whose slopes are below this share of its weight is seldom visited.
GROUP_PASSES, RAY_STEPS = 3, 2  # over a group's coordinates in a visit; and along the rays after a sweep
MIX_DAMPING, SETBACK = 1e-9, 10  # Anderson's mix is damped so, and begins anew if a move's square grows so.
LONGEST_MOVE = 20  # Extrapolation magnifies float32's error, and so goes at most so many moves further.
HOT = 25  # A column is revisited if its residual for its cost is this many times the average.
NEIGHBOURS = 16  # Sparse columns are visited in runs of so many. Alone, a short one mostly waits for memory.

# The lanes of a path.

SPAN = 0.35  # They end before lam falls to this share of the first's.
LEAST_LANES = 3  # With fewer, Algorithm 1 does better.
KEPT_SHARE = 0.35  # of a dense Hessian and its factor, which is about what a round pays for
SAFE_SHARE = 0.7  # Where curvature can jump, their dense Hessian keeps rows with this share of it.
SLACK_SHARE = 0.2  # of their cost that slack variables are charged, since a round then proves all its points
FAINT_ROW = 0.05  # Their sweeps leave out a row with less of the mean term in each of its columns.
LOOSE_RATIO = 2  # A bound on a deficit that passes this many times d'Hd is worth two more passes.
SOLVE_SHARE = 0.6  # of the gap that is aimed at, which a subproblem's minimum may take
LANE_DISCOUNT = 0.3  # of that, which a smaller lam for sweeps may take
ROUGH_SHARE = 1e-3  # A step that is too long for a proof needs to leave no less than this share of its gain.

# MCP and SCAD, on the jobs of benchmarks/.

LEAD_IN = 0.93, 100  # A first point is reached from lam_max by this ratio, in at most so many steps.

# The search for a proof.

# A correction is magnified so that it would gain between these shares of F: enough to rise above rounding
# error, and too little to leave the quadratic model.
LEAST_GAIN, MOST_GAIN, LEAST_WEIGHT = 1e-8, 1e-6, 1e-20
# A margin is probed for the slope wanted of it at this multiple of the linear prediction, and then further.
FIRST_SPAN, SPAN_GROWTH = 1.1, 3
MODEST_GAPS = 1e-9, 1e-6  # shares of |F| that a stall's proofs aim at, once that of the tolerance has failed
SECANT_SHARE = 1e-4  # A proof from secants is tried when a step would gain this share of the tolerance.
# Its smaller lam costs the first share of the gap. It ends when the residual has not halved in the second
# share of the solve's gradients, or is down to the third share of the discount on lam.
DISCOUNT_SHARE, SECANT_PATIENCE, SETTLED_RESIDUAL = 0.8, 0.35, 1e-2
MOST_FREE = 20  # for such a proof: a free slope has no discount, and takes a few gradients to correct

# A user's function, on the problems of benchmarks/ as callables.

# A guess of scale is measured when a step shows it to be off by this factor, and after so many Hessians.
# After twice as many an operator gives its true Hessian, and after twice MOST_STEPS any function does.
MISJUDGED, GUESSED_STEPS = 1e4, 64
LENGTHENINGS = 2  # how often the step of a difference may be lengthened, by up to 1e4 each time
OUTDATED = 1e-8  # Once f has fallen to this share, as from a far start, what was learned of it is void.
LEAST_PAIRS, MOST_PAIRS = 8, 100  # of a quasi-Newton matrix. They must fit one strip of `rank_update`.
FLAT_SHARE = 0.01  # A step with no curvature to measure leaves this share of what was assumed along it.
# A new pair is made conjugate to the last few, if their cross products differ by less than the second, and it
# does not become flat. That saves about a sixth of the calls.
CONJUGATES, MOST_SKEW = 2, 0.05
AUDITED_ROWS = 256  # A loss has its tangents tested at each step in about so many rows, or one in STRIDE.
