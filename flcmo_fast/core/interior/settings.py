"""The interior-point method's constants, for scaled data: x and the gradient are about one."""

# ---- Its turn ----

# On a nonconvex problem it waits for this many FL iterations, within which most solves end.
LATE_TURN = 256
# A factorisation does at least this much work before it pauses: a return to Python costs as much.
LEAST_WORK = 1e5

# ---- Scaling and the starting point ----

# Each pass takes the square root of the remaining imbalance. Few are needed, because they start
# from the termination test's units.
RUIZ_PASSES = 4
# Bounds and slopes may raise the estimate of ‖x‖ by at most this factor over the distance that the
# constraints require. A loose bound says little about x.
LARGEST_EXTRAPOLATION = 1e4
# A required distance under this fraction of the other estimate is a rounded zero, and is ignored.
NEGLIGIBLE_DISTANCE = 1e-10
# A bound this far away gets no barrier, as its slack would have none of the digits of x.
DISTANT_BOUND = 1e12
# For the starting point: the proximal weight of a variable without a bound or kink. The others have
# 1, so the free variables absorb most of the primal residual.
FREE_PROXIMAL_WEIGHT = 1e-2
# The first slacks are at least this multiple of the worst violation of a bound (Mehrotra 1992).
FIRST_MARGIN = 1.5
# No first product s·z exceeds this multiple of the least, so a distant bound does not set μ.
FIRST_SPREAD = 100.0

# ---- Regularisation of the KKT matrix ----

# For the starting point, which need not be accurate; for a step; and the most that rounding errors
# can require.
FIRST_REGULARISATION, STEP_REGULARISATION, LARGEST_REGULARISATION = 1e-8, 1e-10, 1e-4
# After a failed pivot has raised the regularisation, it falls by this factor in each step.
REGULARISATION_DECAY = 0.2
# The crossover alternates: the small one suits an ill-conditioned face, the large a singular one.
FACE_REGULARISATIONS = 1e-12, 1e-8
# If refinement fails, regularisation moves by this factor from the block with the larger residual
# to the other block; and the limit on the product of those factors.
BALANCE_STEP, LARGEST_BALANCE_FACTOR = 10.0, 1e4
# H's diagonal is raised by this fraction, to cover rounding, before a factor tests convexity.
CONVEX_MARGIN = 1e-9

# ---- A step ----

# The Newton equations are solved to STEP_ACCURACY times the error, in at most STEP_SOLVES solves.
STEP_ACCURACY, STEP_SOLVES = 0.1, 4
# A step goes this fraction of the way to the boundary. Any nearer, and the next step is short.
FRACTION_TO_BOUNDARY = 0.98
# The target σμ stays above this multiple of the residuals, or the iterate would jam at a bound.
MU_PER_RESIDUAL = 1e-6
# The upper limit on μ_aff/μ, so that σ < 1 however short the predictor step is.
LARGEST_AFFINE_RATIO = 0.95
# If the corrected step is under this fraction of the predictor's, plain centring replaces it.
POOR_CORRECTOR = 0.3
# A step of at most SHORT_STEP gets up to MOST_CORRECTORS of Gondzio's correctors, as long as each
# lengthens it by the factor LEAST_GAIN.
SHORT_STEP, MOST_CORRECTORS, LEAST_GAIN = 0.5, 4, 1.2
# Each corrector tries to add STEP_INCREASE to the step, with every s·z within a factor of
# CENTRALITY of σμ.
STEP_INCREASE, CENTRALITY = 0.2, 10.0
# A step of at most EMBEDDING_STEP, with an error above FEASIBLE, turns on the embedding.
EMBEDDING_STEP, FEASIBLE = 0.25, 1e-7
# An error of this size is rounding.
NOISE = 1e-15

# ---- A loss that is not quadratic ----

# While the loss's mean curvature along a step exceeds CURVATURE_RATIO times the model's, the step
# is multiplied by BACKTRACK_FACTOR. With a ratio under 2, a Newton step still descends.
CURVATURE_RATIO, BACKTRACK_FACTOR, MOST_BACKTRACKS = 1.8, 0.6, 80
# A smaller curvature is set to zero, because its inverse would swamp the equations.
NEGLIGIBLE_CURVATURE = 1e-20
# The most Newton steps on a face. They stop once no prediction moves by the tolerance, since the
# next change would be at the size of rounding.
FACE_EXPANSIONS, EXPANSION_TOL = 6, 1e-8

# ---- Crossover ----

# The error at which the active set is first guessed, and its reduction before each further guess.
FIRST_GUESS, NEXT_GUESS = 1e-8, 0.1
# It is guessed early if a step of at least LONG_STEP brought the error under EARLY_GUESS, and in
# every pair one of Δs/s and Δz/z is within ±STEADY while the other is below −VANISHING.
LONG_STEP, EARLY_GUESS, STEADY, VANISHING = 0.9, 1e-2, 0.5, 3.0
FEW_ACTIVE = 0.25  # the share of the pairs that may then be active
# It is also guessed once in every STALL_PERIOD stalled steps, if the error is under STALLED_GUESS.
STALL_PERIOD, STALLED_GUESS = 4, 1e-5
# And when μ is under this, whatever the residuals: further steps would not make it clearer.
LEAST_MU = 1e-20
# Solves on a face for each guess. More would cost more than further interior-point steps.
ACTIVE_SET_ROUNDS = 4
# The same for a warm start on faces that have a solution. A cold start takes about as many factors.
WARM_ROUNDS = 10
# A bound or a multiplier's sign that is violated by more than this changes the active set.
VIOLATION_TOL = 1e-14
# Solves in one refinement on a face. The regularisation can far exceed the least pivots there, so
# refinement converges slowly.
FACE_SOLVES = 10
# A point with an error under EXACT is proposed at once. After STRICT_GUESSES guesses, each further
# guess allows ten times more.
EXACT, STRICT_GUESSES = 1e-13, 6
# The termination test would reject a point with a larger error.
ACCEPTABLE = 1e-6
# With a larger residual the equations on the face have no solution, so their point cannot be used
# to update the active set.
CONSISTENT = 1e-12

# ---- Giving up ----

# Each is several times what a hard program takes: steps, steps without progress, and guesses.
MOST_STEPS, MOST_STALLS, MOST_GUESSES = 200, 15, 20
# A step makes progress if μτ² or the residual falls under this fraction of its least value so far.
PROGRESS = 0.8
# With τ under SMALL_TAU the problem probably has no solution, so the iterate is not saved as a
# start for other methods unless its error is small. Under LEAST_TAU the method gives up.
SMALL_TAU, LEAST_TAU = 1e-3, 1e-14
# An x this many times as large as λ, or the reverse, may be on its way along a certificate.
RUNAWAY_RATIO = 1e3
# Iterates of this size have diverged.
DIVERGENCE_LIMIT = 1e40
