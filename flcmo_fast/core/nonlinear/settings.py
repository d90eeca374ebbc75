"""The rules of thumb of the method for nonlinear rows."""

from flcmo_fast.linalg.vectors import EPSILON

# ---- Differences ----

# A central difference with this relative step has an error of about its square.
DIFFERENCE_STEP = EPSILON ** (1 / 3)
# The error that is allowed for a derivative, relative to its terms: for one that the user's code
# gives, whose cancellations cannot be seen, and for one that is a difference.
DERIVATIVE_ERROR, DIFFERENCE_ERROR = 1e-11, 1e-9
# The relative step of a product with the Hessian. It is about the root of the error in ∇L.
PRODUCT_STEP, DIFFERENCED_PRODUCT_STEP = 1e-7, 1e-5

# ---- The step ----

# μ/δ, the weight of the rows beside the proximal term: at a cold start, at a warm one, at most.
COLD_PENALTY, WARM_PENALTY, LARGEST_PENALTY = 1e2, 1e6, 1e10
# A new μ is this share of one over the curvature.
STEP_SHARE = 0.7
# The most by which μ grows, and δ or the scale of a row falls, in one iteration.
RATE = 4.0
# A μ that keeps growing does so ever faster, up to this.
FASTEST_GROWTH = 1e3
# The unit of an inequality's slack, over the norm of its row. Such a slack then follows its row
# almost freely, so that an idle row does not damp the step.
SLACK_UNIT = 100.0
# The dual rounds end once their gap is this share of the proximal term, or after so many.
ROUND_GAP, MOST_ROUNDS = 1e-4, 100
# A move may violate a row by this many times what its gradient alone would explain.
NONLINEARITY = 4.0
# ψ must fall by this share of ‖s‖²/μ.
DECREASE = 0.01
# A Newton step that fails is shortened by this factor, so many times.
SHORTER, SHORTENINGS = 0.3, 4
# The conjugate gradients lower their residual by this factor at least, in at most so many steps.
FORCING, MOST_PRODUCTS = 0.1, 300

# ---- The end ----

# f is negligible once Jᵀλ is this many times its gradient. That is beyond 1/tol, so that a
# stationary violation shows.
NEGLIGIBLE_COST = 1e10
# A solve has stalled once this many iterations have lowered neither ψ nor the residuals.
PATIENCE = 40
# ψ also moves with λ̄ and δ, so it may fall in a cycle. From this many iterations on, each doubling
# of them must gain too.
FIRST_REVIEW = 200
# A stationary violation may be a maximum, so x is first moved by this share of its size.
NUDGE = 0.1
# Beyond this size the iterates have diverged.
FARTHEST = 1e100
