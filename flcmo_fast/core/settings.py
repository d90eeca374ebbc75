"""The constants of the verdict, and the solver's rules of thumb, each with its reason."""

from flcmo_fast.linalg.vectors import EPSILON

# ---- The verdict ----

DEFAULT_TOL = 1e-8
# The promise: rows hold to tol, and the objective to 100·tol; 1e-8 and 1e-6 by default.
OBJECTIVE_PER_TOL = 100.0
# A sum of k terms is off by about √k·ε·Σ|terms| (Higham and Mary 2019); this covers k = 4,096.
ROUNDING = 64 * EPSILON
# An entry of a solution carries the rounding of a product and of a solve, each with several sums.
SOLUTION_ROUNDING = 8 * ROUNDING
# That of a short sum. A row may be off by this share of the terms that it would have at ‖x‖∞.
SHORT_ROUNDING = 4 * EPSILON
# An optimality equation whose terms vanish has no size of its own, so it gets this share of the
# largest equation's. It decides only when the error is bounded, not whether the bound holds.
VANISHING_SHARE = 1e-3
# The Newton decrement is the error of a quadratic model. Twice it bounds the error of a
# self-concordant function near its minimum (Boyd and Vandenberghe, section 9.6.3).
DECREMENT_MARGIN = 2.0
# A number that is within this factor of its own rounding error counts as zero.
ABOUT_ZERO = 16.0
# Entries this far under ‖x‖∞ are tried at zero or at their bound, the largest first. The first
# is what the default tol can leave, and the last is rounding.
SNAP_THRESHOLDS = 1e-7, 1e-9, 1e-13
# With this step a prox is the projection on the domain of g, and 1/step² is still finite.
NO_STEP = 1e-100
# Once x has grown by this factor in one solve, its rounding may exceed every slope in the data.
RUNAWAY_GROWTH = 1e9

# ---- The units of the variables ----

# A spread of squared units that is not worth a factor of its own.
EVEN_SPREAD = 8.0
# A curvature under this is none; its reciprocal is still finite.
FLAT = 1e-290
# A column this much shorter than the other data suggest is all but flat, and its unit is capped.
SLIGHT_CURVATURE = 1e-3
# What a number says about units, beside an entry of C. Slopes and distances vary more than entries
# do, and a wall that leaves zero feasible may stand anywhere.
TRUST_CURVATURE, TRUST_DATA, TRUST_WALL = 0.3, 0.2, 1e-3

# ---- The driver ----

# At the limit of precision, a solve goes on until its error has not halved in the latter half of
# its iterations, and for this many more: a few cycles of the step's review and of Anderson.
STALL_PATIENCE = 256
# A second start without the finish that led there must pass the turn of every other, twice over.
SECOND_PATIENCE = 4 * STALL_PATIENCE
# Data that shrink by this factor leave the last solution a worse start than zero: what it holds
# in directions that nothing restrains would swamp the new one's last digits.
SHRUNK = 1e-4
# Entries read between two returns to Python: a few milliseconds, for Ctrl-C and the clock.
CHUNK = 1e7

# Fitted means seldom exceed the largest count a hundredfold, so exp is exact that far at first.
RELAXATION_MARGIN = 4.6
# exp goes on as a parabola from here in any case, at 2e130, so that a slope's square is finite.
LAST_EXPONENT = 300.0

# ---- The iteration ----

# A test of the residuals costs about two iterations, so this spends under a tenth on them.
CHECK_EVERY = 25
# The step is reviewed after more iterations than Anderson remembers, as a change restarts it.
REVIEW_EVERY = 20
# No relative test is passed on the way to x = 0 or λ = 0, so these are tried outright after this
# many iterations, and after each doubling.
FIRST_ZERO_TRIAL = 32
# Where one direction across the constraint holds this share of the trace of ∇²f, it would limit
# the step ten times more than any along the constraint, which pays for a second projection.
LEVEL_SHARE = 0.9
# A squared norm from which the next few steps could overflow.
OVERFLOW = 1e250

# ---- The proofs of "infeasible" and "unbounded" ----

# A sum counts as zero under this share of its terms: the data's last three digits.
PROOF_ZERO = 1e-13
# A strict inequality must hold by this share of its terms, so that such zeros cannot explain it.
PROOF_MARGIN = 1e-10
# The least negative curvature that counts, beside its terms. A W in float32 is rounded to 1e-7.
PROOF_CURVATURE = 1e-6
# The curvature that rounding can hide in W, beside its diagonal: a few ε for each entry.
PROOF_LOST = 16 * EPSILON
# An x this many times farther out than any number in the data would put it has run away.
PROOF_REACH = 1e3
# Iterations before the first search, which is repeated after each doubling. Most solves end sooner.
PROOF_FIRST = 256
# Each attempt may add this share to a solve's work. Two at most run long in a turn, and the turns
# double, so a slow problem that has a solution pays a quarter at worst.
PROOF_SHARE = 1 / 16
# The further work, a few tenths of a second, once something but slow progress points to a proof.
PROOF_URGENT = 3e8
# A guess is sharpened only if its equations hold to this share of its largest entry.
PROOF_NEARLY = 1e-3
# The shares of its largest entry under which the rest is taken for noise, in the order tried:
# that of a drift, that of a finish, rounding, and none. The first that works names fewest rows.
PROOF_NOISE = 1e-4, 1e-8, 1e-12, 0.0
# Least squares solves for each. One is exact but for the entries that it takes to zero.
PROOF_ROUNDS = 8

# ---- The polish ----

# Iterations between its turns: enough to tell whether the pattern of x has settled.
POLISH_EVERY = 4
# Its work for each unit of the iteration's. It ends most solves, so it gets the larger share.
POLISH_SHARE = 6.0
# ρ and ε of H + ρBᵀB + εI, in units of the curvature. Each round gains five digits in the rows,
# and ε stays ten times above the rounding of ρBᵀB.
POLISH_PENALTY, POLISH_DAMPING = 1e5, 1e-10
# The most free variables that it factors: 72 MB, and about half a second.
LARGEST_PATTERN = 3000
# Above this tol the iteration is likely to get there first.
LOOSE_TOL = 1e-4

# ---- Newton's method on a face ----

# A step times the squared length of its column. A QR of the columns then has √this·ε = 2e-4 of
# relative error, which refinement removes.
LARGEST_STIFFNESS = 1e24
# The same for the penalty on a row of C, a little under that, so that f and C can share a column.
ROW_STIFFNESS = 1e22
# Each widening releases all that fail, so a face that needs more is far from the right one.
MOST_WIDENINGS = 8
# Of ‖x‖∞: well above its rounding, and well under the distance between two faces.
NUDGE = 1e-9
# Steps with which ξ moves x by this share of it show the face, and leave x all its digits: √ε.
SHORT_STEPS = 1e-8

# ---- The Newton stage ----

# Its first turn. Building it costs about this many iterations of a small problem.
NEWTON_FIRST = 64
# With units that spread this far, the iteration ends only one solve in five by then. Newton's
# method then starts at once, if the steps that it usually takes from zero are slight work.
MIXED_UNITS, COLD_NEWTON_STEPS = 100.0, 10.0
# Entries that are read in the time that Python takes to lay out a solve: too few to weigh.
SLIGHT_WORK = 2e6
# It starts once the other stages have cost this many of its steps, the fewest that it takes. It
# then gets this much work for each unit of theirs, as it ends nearly every solve that it begins.
FEWEST_NEWTON_STEPS, NEWTON_SHARE = 2.0, 32.0
# The first steps, in units of one over the curvature: about what ten iterations would cover.
FIRST_BOLDNESS = 10.0
# Their growth after a round of one Newton step, of up to EASY_ROUND, and of more.
GROWTH, EASY_ROUND = (100.0, 10.0, 3.0), 6
# A round of this many steps is passing kinks one by one, and is begun again with shorter steps.
# The count doubles each time, in case those are no easier.
HARD_ROUND = 16
# Steps that take less than this share of a round's gain are long enough.
HOLD_SHARE = 1e-5
# A round gains if its move is under this share of the last one that did, in energy.
GAINING = 0.7
# x over steps·ξ, at the least. The prox then gives seven digits of x, which tell the face.
RESOLUTION = 1e-9
# The least and the largest ρ·Σ cⱼ²·stepsⱼ. The first gains two digits a round where f is flat.
ROW_PENALTIES = 1e2, 1e26
# A row lags if a round leaves more than the first share of its error, and stands still above the
# second. Its penalty then grows as the steps do after an easy round, or after one of one step.
LAGGING = 0.03, 0.9
# A round may end with a gap of this share of its gain, so with a tenth of its move as error.
ROUND_GAP = 1e-2
# The least and the first floor on a row's curvature, over its typical one, where a loss is flat.
# It falls after a whole step. After a short one, the rows that blocked it get their secants.
DAMPING, DAMPING_FALL = (1e-30, 1e-2), 0.1
# The share of its curvature that a row keeps after a whole step, and after a short one. Without it
# a row at the kink of a hinge is let go in one round and blocks the next.
ROW_MEMORY = 0.01, 0.5
# Of tol. Residuals that small usually leave the judge no need of a factor.
FULL_PRECISION = 1e-3
# Each is over ten times the usual count: steps in a round, rounds in a turn, and idle rounds.
MOST_NEWTON_STEPS, MOST_ROUNDS, MOST_IDLE_ROUNDS = 300, 300, 8
NEWTON_RETRIES = 2  # later turns, each from a better start

# ---- The active-set finish ----

# Variables up to which its dense tables cost no more than a sparse method's first solve.
ACTIVE_SMALL = 250
# The same where the data have no pattern. Its set-up then takes a tenth of a second.
ACTIVE_DENSE = 800
# The most entries of a matrix that it copies. Beyond that a working set reads less.
ACTIVE_COLUMNS = 4e6
# Its pool has this many slots for each member that the set can have. A pivot then costs no more
# than a few triangular solves, and a controller's rows usually fit.
SLOTS_PER_MEMBER = 4

# ---- Spare records ----

# The most entries of ∇²f, A, C and G for which laying out the records costs as much as solving.
SPARE_ENTRIES = 60_000
# The shapes whose records are kept. Each takes under a megabyte as a rule, and ten at worst.
SPARES = 4
