"""The working set's rules of thumb, each with its reason. None of them decides a verdict but
those of the first section.
"""

from flcmo_fast.linalg.vectors import EPSILON

# ---- The test of the columns left out ----

# Of ‖a‖‖r‖: the error of a product aᵀr, whose rounding errors largely cancel. A column that might
# violate within it is taken in, and judged without its level.
PASS_ROUNDING = 4 * EPSILON
# Of tol, for the inner solve. The columns left out add at most 1/100 of the promised gap.
INNER_SHARE = 0.98
# Times tol and the objective: what a residual within tol of its terms can add to a duality gap.
# One that adds more was excused as rounding, and blurs the pulls of the columns left out as much.
UNBLURRED = 4.0

# ---- Passes ----

# Candidates, for each unit of √n and for each column in use. They then cost a small part of a
# pass to price, fit in the cache, and hold nearly all that the next pass would ask for.
CANDIDATES_PER_ROOT, CANDIDATES_PER_USED = 12, 3
# Entries of the candidates, 32 MB, beyond which only the columns in use make them more.
CACHED = 4_000_000
# Entries. Of a smaller A every column is a candidate, as choosing would cost more.
TINY = 150_000
# Entries. A larger dense A goes to the full route rather than have half of it copied.
COPIED = 4_000_000
# Of an A that is stored by rows, or on Dask's workers: the most that is copied for spare
# candidates. One in memory is always granted TINY entries.
COPIED_SHARE = 1 / 32
# Of the largest pull and of the last δ: the least δ for the next candidates, and for the next
# plain working set. Further down, the violators of a pass say little of the solution.
CANDIDATES_FALL, PLAIN_FALL = 0.05, 0.3
# Times the cost of x = 0: a start that costs more is dropped.
OUTSIZED = 10.0
# Times the largest pull at zero: a Cᵀλ that is dropped between solves. Against a bound any large λ
# will do, so it would grow from one to the next.
RUNAWAY = 1e3
# The most δ of a path that one pass certifies. With more, its arithmetic outweighs its reading.
LONGEST_STRIDE = 16
# Of the usual candidates, on a path: they are priced at every δ, and serve only a few.
PATH_SHARE = 0.4
# Passes of a plain working set on a large dense A, after which it nests a second among candidates.
# That costs more set-ups than the passes that it saves, unless the columns are nearly collinear.
FLAT_PASSES = 6
# A plain working set of up to this many columns is solved to the end, as its set-up costs more.
ALWAYS_EXACT = 128
# Of the columns in use. With more violators than the first the solution is still far, and with
# fewer than the second the next solve on a plain working set is likely to be the last.
MANY, FEW = 0.1, 0.01
# Columns. The Gram matrix of n costs about n/13 iterations, and a plain solve takes about 30.
QUICK_GRAM = 400
# The loosest tol of a larger one, while many columns violate.
ROUGHEST = 0.05

# ---- The engine among the candidates ----

# The fewest columns that a working set takes.
LEAST_MEMBERS = 64
# Rows of the first factor, which doubles as it fills. The termination test reads as many slots.
FIRST_ROOM = 128
# The most free variables, and the most for each entry of a sparse column. Beyond either, a step
# of the factor costs more than the many iterations that it saves.
MOST_FREE, FREE_PER_ENTRY = 2048, 32
# More free variables than this, and than A has rows, owe that to a ridge or to bounds. The
# iteration is quick there, and needs no table of their square.
FREE_BEYOND_ROWS = 512
