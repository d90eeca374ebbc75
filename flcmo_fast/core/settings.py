"""The constants of the termination test, and the rules of thumb, each with its reason."""

from flcmo_fast.linalg.vectors import EPSILON

# ---- The termination test ----

DEFAULT_TOL = 1e-8
# "Solved" means that rows hold to tol and the objective to 100·tol: 1e-8 and 1e-6 by default.
OBJECTIVE_PER_TOL = 100.0
# A sum of k terms is off by about √k·ε·Σ|terms| (Higham and Mary 2019); this covers k = 4,096.
ROUNDING = 64 * EPSILON
# An entry of a solution carries the rounding of a product and of a solve, each with several sums.
SOLUTION_ROUNDING = 8 * ROUNDING
# The rounding error of a short sum. A row may be off by this share of the terms that it would have
# if every variable were as large as ‖x‖∞.
SHORT_ROUNDING = 4 * EPSILON
# An optimality equation whose terms vanish has no size of its own, so it gets this share of the
# largest equation's. It decides only when the error is bounded, not whether the bound holds.
VANISHING_SHARE = 1e-3
# The Newton decrement is the error of a quadratic model. Twice it bounds the error of a
# self-concordant function near its minimum (Boyd and Vandenberghe, section 9.6.3).
DECREMENT_MARGIN = 2.0
# A number that is within this factor of its own rounding error counts as zero.
ABOUT_ZERO = 16.0
# Entries within these shares of ‖x‖∞ of a kink or a bound are tried exactly there, the largest
# share first. The first is the error that the default tol can leave, and the last is rounding.
SNAP_THRESHOLDS = 1e-7, 1e-9, 1e-13
# With this step a prox is the projection on the domain of g, and 1/step² is still finite.
NO_STEP = 1e-100
# An x within this factor of where the data would put it may have the rounding error that it has.
EXPLAINED_GROWTH = 1e3
# Once x has grown by this factor in one solve, its rounding may exceed every slope in the data.
RUNAWAY_GROWTH = 1e9

# ---- The presolve ----

# A column's mean of this many times its spread costs four digits of ∇²f, and is worth a copy of A.
MEAN_OFFSET = 100.0
# An offset that holds this share of the squares of a row's columns makes the condition number ten
# times as large, or more. It is looked for in a few rows of A first, with the share squared.
SHARED_OFFSET, SAMPLED_ROWS = 0.9, 8
# The most entries of A that are copied, 32 MB, unless it is dense and tall.
LARGEST_COPY = 4_000_000

# ---- Equilibration: the units of the variables ----

# Squared units within this ratio count as equal, as scaling them is not worth a new factorisation.
EVEN_SPREAD = 8.0
# Entries of a row or a column of C that are enough to tell its scale.
SAMPLED_ENTRIES = 8
# A curvature under this counts as zero; its reciprocal is still finite.
FLAT = 1e-290
# A column of A that is this much shorter than the other data suggest has almost no curvature. Its
# unit is capped at the fitted one divided by this.
NEGLIGIBLE_COLUMN = 1e-3
# Weights in the fit of the units, where an entry of C has weight one. Slopes and distances vary
# more than entries do. A bound that zero satisfies may be arbitrarily loose, so it counts least.
TRUST_CURVATURE, TRUST_DATA, TRUST_BOUND = 0.3, 0.2, 1e-3

# ---- The driver ----

# At the limit of precision, a solve goes on until its error has not halved in the latter half of
# its iterations, and for this many more: a few cycles of the step's review and of Anderson.
STALL_PATIENCE = 256
# The iterations for a second start, without the method that led to the limit of precision. They are
# enough for every other method to have its turn, twice over.
SECOND_PATIENCE = 4 * STALL_PATIENCE
# If the data shrink by this factor, the next solve starts cold. A warm start would keep the old
# solution's large components in directions that nothing constrains, and lose digits to them.
COLD_START_RATIO = 1e-4
# Entries read between two returns to Python: a few milliseconds, for Ctrl-C and the clock.
CHUNK = 1e7

# Fitted means seldom exceed the largest count a hundredfold, so exp is exact that far at first.
RELAXATION_MARGIN = 4.6
# exp goes on as a parabola from here in any case, at 2e130, so that a slope's square is finite.
LAST_EXPONENT = 300.0

# ---- The FL iteration ----

# A test of the residuals costs about two iterations, so this spends under a tenth on them.
CHECK_EVERY = 25
# The step is reviewed after more iterations than Anderson remembers, as a change restarts it.
REVIEW_EVERY = 20
# How far the step may fall and grow from its first value. A user's f may flatten without end.
STEP_FALL, STEP_GROWTH, UNKNOWN_GROWTH = 1e-9, 1e12, 1e100
# A sequence that tends to x = 0 or λ = 0 never passes a relative test, so these points are tried
# outright after this many iterations, and after each doubling.
FIRST_ZERO_TRIAL = 32
# A squared norm from which the next few steps could overflow.
OVERFLOW = 1e250

# ---- The certificates of "infeasible" and "unbounded" ----

# A sum counts as zero under this share of its terms: the data's last three digits.
PROOF_ZERO = 1e-13
# A strict inequality must hold by this share of its terms, so that such zeros cannot explain it.
PROOF_MARGIN = 1e-10
# The least negative curvature that counts, relative to its terms. A float32 W is rounded to 1e-7.
PROOF_CURVATURE = 1e-6
# The curvature that rounding can hide in W, relative to its diagonal: a few ε for each entry.
PROOF_HIDDEN_CURVATURE = 16 * EPSILON
# An x this many times farther out than any number in the data would put it has run away.
PROOF_RUNAWAY = 1e3
# Iterations before the first search, which is repeated after each doubling. Most solves end sooner.
PROOF_FIRST = 256
# Each attempt may add this share to a solve's work. Two at most run long in a turn, and the turns
# double, so a slow problem that has a solution pays a quarter at worst.
PROOF_SHARE = 1 / 16
# The further work, a few tenths of a second, once something but slow progress points to a proof.
PROOF_URGENT = 3e8
# A guess is refined only if its equations hold to this share of its largest entry.
PROOF_NEARLY = 1e-3
# Entries under these shares of the largest are dropped from a guess, in the order tried. They are
# the noise of a difference of iterates, that of a second-order method, rounding, and none. The
# first that works gives the certificate with the fewest rows.
PROOF_NOISE = 1e-4, 1e-8, 1e-12, 0.0
# Least squares solves for each of those. One is enough unless it takes entries to zero.
PROOF_ROUNDS = 8

# ---- The plan ----

# Entries that are read in the time that Python takes to set up a solve.
SET_UP = 2e6
# The fewest FL iterations between two turns of a method: enough to tell whether the face settles.
SHORTEST_TURN = 4
# The engine's work for each unit of the FL iteration's. It ends most solves, so it gets more.
ENGINE_SHARE = 2.0
# Its budget grows this much once it has begun to factor a face, since it is then near the end.
ENGINE_COMMITMENT = 16.0

# After a failure the engine waits until the clock has doubled, and for this many iterations more.
ENGINE_RETRY = 50
# The most free variables that a dense factor takes: 72 MB, and about half a second.
LARGEST_FACE = 3000

# ---- Newton's method on a face ----

# The largest proximal step times the squared length of its column, which about bounds the condition
# number of the Newton system. A QR of the columns then has a relative error of √this·ε = 2e-4,
# which iterative refinement removes.
LARGEST_CONDITION = 1e24
# ρ·Σ cⱼ²·stepsⱼ for a row of C in the Newton decrement. It is this share of the largest
# condition number, so that a column can hold both f and C.
DECREMENT_PENALTY = 1e-2
# The same for the sparse LDLᵀ, whose error grows as the condition number, not as its root.
SPARSE_CONDITION = 1e12
# That factor's regularisation, beside columns of length one. Refinement removes it, down to this
# share of the right-hand side, in at most so many solves.
SPARSE_REGULARISATION, SPARSE_ACCURACY, SPARSE_SOLVES = 1e-14, 1e-10, 6
# Where digits matter most, the dense factor is worth this many times the sparse one's work.
DENSE_WORTH = 30.0
# The length of the row of an equation of g. Its pivot is the regularisation alone, and with longer
# rows the elimination would lose the digits of all else.
TIE_SCALE = 1e-3
# Each widening of a face releases every variable that violates its condition, so a face that needs
# more is far from the right one.
MOST_WIDENINGS = 8
# The saddle test moves x by this share of ‖x‖∞: well above its rounding error, and well under the
# distance between two faces.
PERTURBATION = 1e-9
# A prox with steps·ξ of this share of x, √ε, reveals the face and costs x no digits.
SHORT_STEPS = 1e-8

# ---- The semismooth Newton method ----

# It starts once the other methods have cost this many of its steps, the fewest that it takes. It
# then gets this much work for each unit of theirs, as it ends nearly every solve that it begins.
FEWEST_NEWTON_STEPS, NEWTON_SHARE = 2.0, 32.0
# The first σ. The proximal steps are σ over the curvature: about what ten FL iterations cover.
FIRST_SIGMA = 10.0
# The factor on σ after a subproblem of one Newton step, of up to EASY_STEPS, and of more.
GROWTH_FACTORS, EASY_STEPS = (100.0, 10.0, 3.0), 6
# A subproblem that takes this many Newton steps is crossing kinks one by one, and is begun again
# with smaller σ and ρ. The limit doubles each time, in case that is no easier.
HARD_STEPS = 16
# An answer whose penalty is this many times what it can gain is no minimiser. Two would do if the
# subproblems were solved exactly.
SPURIOUS_ASCENT = 100.0

# σ is large enough once the proximal term is under this share of the squared move.
PROXIMAL_SHARE = 1e-5
# An outer iteration makes progress if its squared move is under this share of the previous one.
PROGRESS_RATIO = 0.7
# The least ratio of x to steps·ξ. The prox then gives seven digits of x, enough to find the face.
RESOLUTION = 1e-9
# The least ρ·Σ cⱼ²·stepsⱼ. Where f has no curvature, it cuts a row's violation a hundredfold in
# each outer iteration.
LEAST_PENALTY = 1e2
# If an outer iteration leaves more than the first share of a row's violation, its ρ grows by
# GROWTH_FACTORS[1]. Above the second share it grows by GROWTH_FACTORS[0].
VIOLATION_RATIOS = 0.03, 0.9
# A subproblem ends once its duality gap is this share of its squared move, so that the error is
# about a tenth of the move.
SUBPROBLEM_GAP = 1e-2
# Regularisation where a loss is flat: the least and the first floor on a row's curvature, over its
# typical one. The floor decays after each full step. After a shortened step, the rows that caused
# it get their secant curvatures.
CURVATURE_FLOORS, FLOOR_DECAY = (1e-30, 1e-2), 0.1
# The share of its curvature that a row keeps after a full step, and after a shortened one. Without
# it, a row at the kink of a hinge loses its curvature in one subproblem and cuts the next step
# short.
CURVATURE_MEMORY = 0.01, 0.5
# The method aims at this share of tol, at which the termination test seldom needs a factorisation.
FULL_PRECISION = 1e-3
# Each is over ten times the usual count: Newton steps in a subproblem, outer iterations in a turn,
# and stalled outer iterations.
MOST_NEWTON_STEPS, MOST_OUTER_ITERATIONS, MOST_STALLS = 300, 300, 8
NEWTON_RETRIES = 2  # later turns, each from a better start

# ---- The dual active set ----

# Its pool has this many slots for each member that the set can have. A pivot then costs no more
# than a few triangular solves, and a controller's rows usually fit.
SLOTS_PER_MEMBER = 4

# ---- Spare records ----

# The most entries of ∇²f, A, C and G for which laying out the records is a large part of a solve.
SPARE_ENTRIES = 400_000
# The shapes whose records are kept. Each takes up to about 20 MB.
SPARES = 4
