"""The engine's constants. None of them decides a verdict."""

from flcmo_fast.linalg.vectors import EPSILON

# ---- From the rounding of double precision ----

# Added to the diagonal of K, as a share of it. It is about the rounding of a large factor, so K
# stays definite on a face along which f is flat.
DAMPING = 1e-13
# A pivot under this share of its diagonal is too near the damping to give a Newton decrement.
SOUND_PIVOT = 1e4 * DAMPING
# No rounding makes a pivot this negative: f is not convex on the face.
NEGATIVE_PIVOT = -1e-5
# A step this many times its right-hand side comes from the damping alone. It follows a ray.
LONGEST_STEP = 1.0 / SOUND_PIVOT
# ε, which is added to the diagonal of CMCᵀ ⪯ I for rows that are dependent on the face. It is far
# above the rounding of that factor's updates, and a step leaves only this share of Cx + d. That
# also lets x move a little at a degenerate vertex, so the engine does not cycle there.
REGULARISATION = 1e-11
# A row whose relative error exceeds √ε is more than ε explains: the face cannot satisfy it.
UNMET = REGULARISATION**0.5
# The rounding of a sum, as a share of its terms.
NOISE = 16 * EPSILON
# The least relative error that is ever asked for.
FINEST = 4 * NOISE

# ---- Rules of thumb ----

# Multiplications of a blocked product that take as long as reading one entry.
BLOCK_SPEED = 4.0
# The error at which a point is proposed, as a share of tol. Each refusal multiplies it by this.
PRECISION = 1e-2
# Refusals after which no digits are left to ask for.
MOST_REFUSALS = 4
# The error on a face at which its prices are good enough to choose a working set by.
ROUGH = 1e-3
# Steps that fail to halve the error on one face, after which the engine gives up.
MOST_STALLS = 12
# Steps for each variable that the factor has room for, or for the second number if that is more.
# After that many the engine is taken to cycle.
STEPS_PER_VARIABLE, FEWEST_VARIABLES = 4, 128
# The weights of g come down to their values by this factor a step, as on a path. A leap would free
# twice as many variables as stay.
CONTINUATION = 0.8
# The most variables that one step frees. More would mostly be put back.
LARGEST_BATCH = 32
# A variable that would keep less than this share of its violation, once those freed before it had
# moved, is put back.
EXPLAINED = 0.1
# A row is scaled anew once an entry is this many times what it was scaled for. Its term in K would
# drown the curvature of f. It is also how much a row's scale is raised for a nonconvex f.
ROW_GROWTH = 1e3
