"""The rules of thumb of the restricted solves, each with its reason."""

from flcmo_fast.linalg.vectors import EPSILON

# The error of a product aᵀr as a share of ‖a‖‖r‖. Its rounding errors largely cancel.
PASS_ROUNDING = 4 * EPSILON

# Rows of the engine's first factor, which doubles as it fills.
FIRST_ROOM = 128

# The most free variables, and the most for each entry of a sparse column. Beyond either, a step
# of the engine costs more than the many FL iterations that it saves.
MOST_FREE, FREE_PER_ENTRY = 2048, 32

# More free variables than this, and than A has rows, come from a ridge or from bounds. The FL
# iteration is quick there, and needs no table of their square.
FREE_BEYOND_ROWS = 512

# Columns. The Gram matrix of n costs about n/13 iterations, and a restricted solve takes about 30.
QUICK_GRAM = 400

# A Cᵀλ of this many times ‖∇f(0)‖∞ is dropped between solves. Against a bound any large λ will do,
# so it would grow from one solve to the next.
RUNAWAY = 1e3
