"""The interior point's rules of thumb. Sizes are scaled: x and the gradient are about one."""

# ---- Its turn ----

# With dense data or no rows the iteration ends most solves, within about this many iterations.
LATE_TURN = 256
# Least squares with so few inequalities counts among those: its correction is as cheap as a step.
FEW_ROWS = 16
# A solve takes some twenty factors, in which a multiplication costs a tenth of an entry read.
FACTOR_COST = 2.0
# Iterations that a sparse program commonly takes. Factors that cost more wait for the rest.
SLOW_SOLVE = 20_000
# The same for a loss that is not quadratic: where its A fills the factor, the iteration is quick.
QUICK_SOLVE = 100
# A factor goes on for this much work however short the turn: a return to Python costs as much.
LEAST_WORK = 1e5

# ---- Scaling and the first point ----

# Each pass takes the root of the imbalance that is left, and the judge's units come first.
RUIZ_PASSES = 4
# Walls and slopes may put x this much farther out than the data force it; they can be anywhere.
LARGEST_REACH = 1e4
# A distance under this share of the reach is a rounded zero, and says nothing about x.
NO_DISTANCE = 1e-10
# A bound this far away gets no barrier, as its slack would have none of the digits of x.
DISTANT = 1e12
# The spring on a variable without a bound, beside that on one with: it takes up the misfit first.
FREE_SPRING = 1e-2
# The first slacks clear the worst breach of a bound by this factor (Mehrotra 1992).
FIRST_MARGIN = 1.5
# No first product s·z is more than this times the least, so a far bound does not set their mean.
FIRST_SPREAD = 100.0

# ---- Shifts of the KKT matrix ----

# For the first point, which needs no digits; for a step; and what rounding can at most call for.
FIRST_SHIFT, STEP_SHIFT, LARGEST_SHIFT = 1e-8, 1e-10, 1e-4
# A shift that rounding has forced up comes down by this factor in each step.
SHIFT_DECAY = 0.2
# On a face. The small one suits an ill-conditioned face and the large one a singular face.
FACE_SHIFTS = 1e-12, 1e-8
# If refinement fails, the shift moves by this factor off the equations that hold the error.
TILT, LARGEST_TILT = 10.0, 1e4
# The share of H's diagonal that is added before its factor tests convexity: its rounding.
CONVEX_MARGIN = 1e-9

# ---- A step ----

# Newton's equations are solved to this share of the present error, in at most so many solves.
STEP_ACCURACY, STEP_SOLVES = 0.1, 4
# The share of the way to the boundary that a step goes. Any nearer, and the next is short.
TO_BOUNDARY = 0.98
# The mean of s·z stays above this share of the residuals, or the point would jam against a bound.
LAG = 1e-6
# A step aims to leave no more than the cube of this share of s·z, however short the predictor.
MOST_LEFT = 0.95
# A corrector that goes less than this share of the predictor's way is replaced by centring.
POOR_CORRECTOR = 0.3
# A shorter step is worth so many of Gondzio's correctors, while each stretches it so much.
SHORT_STEP, MOST_LENGTHENINGS, LEAST_GAIN = 0.5, 4, 1.2
# Each tries for a step this much longer, with every s·z within this factor of the aim.
STRETCH, CENTRAL = 0.2, 10.0
# A step shorter than this, with residuals above the second, turns on the homogeneous embedding.
HAMPERED, FEASIBLE = 0.25, 1e-7
# An error of this size is rounding.
NOISE = 1e-15

# ---- A loss that is not quadratic ----

# A step is cut by the second factor while the loss bends so many times more than its parabola:
# under two, the step still descends. After so many cuts nothing is left of it.
STEEPER, DAMPING, MOST_DAMPINGS = 1.8, 0.6, 80
# A curvature this small is none, and its inverse would swamp the equations.
FLAT = 1e-20
# Newton's steps on a face. After one that moves no prediction by more, the next is rounding.
FACE_EXPANSIONS, SETTLED = 6, 1e-8

# ---- The face ----

# The error at which the face is first guessed, and its fall before each further guess.
FIRST_GUESS, NEXT_GUESS = 1e-8, 0.1
# It is guessed sooner if a step of this length, to under this error, decided every pair: one side
# moved by less than this share of itself, and the other by more than this multiple of what is left.
LONG_STEP, ROUGH, STEADY, VANISHING = 0.9, 1e-2, 0.5, 3.0
FEW_ACTIVE = 0.25  # the share of the pairs that may then be active
# A barrier that stalls for so many steps under this error is near enough for a guess.
STUCK, NEAR = 4, 1e-5
# So is one with this mean of s·z, however large its residuals: no further step tells more.
SPENT = 1e-20
# Mending that has not converged in so many rounds costs more than further steps.
MENDING_ROUNDS = 4
# A bound or a sign that is breached by more than this is mended.
BREACH = 1e-14
# The solves of one refinement on a face. Its shift is far above its least pivots, so it takes many.
FACE_SOLVES = 10
# The error on a face that is proposed at once. After so many guesses, each allows ten times more.
EXACT, PATIENT_GUESSES = 1e-13, 6
# With a larger error the judge would refuse it.
PASSABLE = 1e-6
# A face whose equations fail by more has no solution, and its point is no guide to a better one.
CONSISTENT = 1e-12

# ---- Giving up ----

# Each is several times what a hard program takes: steps, steps without progress, and guesses.
MOST_STEPS, MOST_STALLS, MOST_GUESSES = 200, 15, 20
# A step makes progress if it leaves less than this share of the least s·z or residual so far.
PROGRESS = 0.8
# The embedding's τ under which the point is likely to be on a ray, and under which it is.
DOUBTFUL_TAU, LEAST_TAU = 1e-3, 1e-14
# Iterates of this size have run away.
RUNAWAY = 1e40
