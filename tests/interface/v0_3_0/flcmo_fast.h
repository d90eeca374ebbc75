/* Calls a problem that flcmo_fast has prepared. C99 or C++.
 *
 * A handle comes from the init function of an export, which needs no Python. Or it is the
 * `address` of a Python object in this process, which must stay alive while you use it; then there
 * is nothing to link. Calls need no GIL and allocate nothing, unless f or g is written in Python.
 * Give each thread a handle of its own. A call masks floating-point traps while it runs, and then
 * puts your floating-point environment back as it was.
 *
 * Every array comes with its length. A call that returns FLCMO_BAD_SIZE, FLCMO_BAD_VALUE,
 * FLCMO_UNSUPPORTED or FLCMO_BUSY has changed nothing. Later releases only add to this file.
 */
#ifndef FLCMO_FAST_H
#define FLCMO_FAST_H

#include <stdint.h>

#ifndef FLCMO_FUNCTION /* an export defines it once, to make these functions linkable */
#define FLCMO_FUNCTION static inline
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum {
    FLCMO_OK = 0,
    FLCMO_SOLVED = 0,       /* the rows hold, and the error of the objective is bounded */
    FLCMO_RUNNING = 1,      /* a step was taken, and there is no verdict yet */
    FLCMO_FIXED_POINT = 2,  /* the paper's law came to rest */
    FLCMO_MAX_ITER = 3,     /* the next solve goes on from here */
    FLCMO_DIVERGED = 4,     /* the handle has reset itself, as it has after the next two */
    FLCMO_INFEASIBLE = 5,
    FLCMO_UNBOUNDED = 6,
    FLCMO_INACCURATE = 7,   /* double precision cannot show that x is optimal */
    FLCMO_LOCALLY_INFEASIBLE = 8, /* nonlinear rows stay violated; the handle has reset itself */
    FLCMO_BAD_SIZE = -1,
    FLCMO_BAD_VALUE = -2,   /* a null array, NaN, or a number out of range */
    FLCMO_UNSUPPORTED = -3, /* the problem has no such part */
    FLCMO_BUSY = -4,        /* another call is using the handle */
    FLCMO_FAILED = -5       /* your own f or g raised; sys.unraisablehook got the exception */
};

/* Read these fields, but never write, copy or allocate the struct: private ones follow. */
typedef struct flcmo_handle flcmo_handle;
struct flcmo_handle {
    int64_t (*call)(flcmo_handle *, int64_t operation, const double *a, const double *b,
                    int64_t size, double number);
    int64_t n;          /* variables */
    int64_t m;          /* rows of C and G together */
    int64_t iterations; /* of the last solve, as are the next three */
    double feasibility;
    double optimality;
    double intercept;
};

/* ---- A handle from Solver.compiled() or an export ---- */

/* Solves from the present state, and writes the answer to x. */
FLCMO_FUNCTION int flcmo_solve(flcmo_handle *solver, double *x, int64_t n) {
    return (int)solver->call(solver, 0, x, 0, n, 0.0);
}

/* Does one iteration, and writes the iterate to x. */
FLCMO_FUNCTION int flcmo_step(flcmo_handle *solver, double *x, int64_t n) {
    return (int)solver->call(solver, 1, x, 0, n, 0.0);
}

/* Goes back to the state that the handle began with. The data stay. */
FLCMO_FUNCTION int flcmo_reset(flcmo_handle *solver) {
    return (int)solver->call(solver, 2, 0, 0, 0, 0.0);
}

/* The d of Cx + d = 0. */
FLCMO_FUNCTION int flcmo_set_d(flcmo_handle *solver, const double *d, int64_t rows) {
    return (int)solver->call(solver, 10, d, 0, rows, 0.0);
}

/* The h of Gx <= h. Any entry may be infinite. */
FLCMO_FUNCTION int flcmo_set_h(flcmo_handle *solver, const double *h, int64_t rows) {
    return (int)solver->call(solver, 11, h, 0, rows, 0.0);
}

/* The linear term of a Quadratic. */
FLCMO_FUNCTION int flcmo_set_q(flcmo_handle *solver, const double *q, int64_t n) {
    return (int)solver->call(solver, 12, q, 0, n, 0.0);
}

/* The target of LeastSquares or Huber. */
FLCMO_FUNCTION int flcmo_set_b(flcmo_handle *solver, const double *b, int64_t rows) {
    return (int)solver->call(solver, 13, b, 0, rows, 0.0);
}

/* The l1 weight of each variable, where g is L1, ElasticNet, Box or None. */
FLCMO_FUNCTION int flcmo_set_weight(flcmo_handle *solver, const double *weight, int64_t n) {
    return (int)solver->call(solver, 14, weight, 0, n, 0.0);
}

/* The bounds of each variable, for the same penalties. They may be infinite. */
FLCMO_FUNCTION int flcmo_set_bounds(flcmo_handle *solver, const double *lower, const double *upper,
                                    int64_t n) {
    return (int)solver->call(solver, 15, lower, upper, n, 0.0);
}

/* The W of a Quadratic, with both its triangles. This call and the next three take a dense matrix
 * by rows, and a sparse one as its canonical CSR data: by rows, then by columns, with any stored
 * zeros. */
FLCMO_FUNCTION int flcmo_set_W(flcmo_handle *solver, const double *values, int64_t count) {
    return (int)solver->call(solver, 16, values, 0, count, 0.0);
}

/* The A of a loss. */
FLCMO_FUNCTION int flcmo_set_A(flcmo_handle *solver, const double *values, int64_t count) {
    return (int)solver->call(solver, 17, values, 0, count, 0.0);
}

/* The C of Cx + d = 0. */
FLCMO_FUNCTION int flcmo_set_C(flcmo_handle *solver, const double *values, int64_t count) {
    return (int)solver->call(solver, 18, values, 0, count, 0.0);
}

/* The G of Gx <= h. */
FLCMO_FUNCTION int flcmo_set_G(flcmo_handle *solver, const double *values, int64_t count) {
    return (int)solver->call(solver, 19, values, 0, count, 0.0);
}

/* Writes the multipliers: for the rows of C, then for those of G. */
FLCMO_FUNCTION int flcmo_get_multipliers(flcmo_handle *solver, double *out, int64_t m) {
    return (int)solver->call(solver, 20, out, 0, m, 0.0);
}

/* Writes the controller's v. */
FLCMO_FUNCTION int flcmo_get_v(flcmo_handle *solver, double *out, int64_t m) {
    return (int)solver->call(solver, 21, out, 0, m, 0.0);
}

/* ---- A handle from CompiledProx(g, n) ---- */

/* Writes the x that minimises g(x) + |x - v|^2 / (2 step) to out, which may be v. */
FLCMO_FUNCTION int flcmo_prox(flcmo_handle *g, const double *v, double step, double *out,
                              int64_t n) {
    return (int)g->call(g, 3, v, out, n, step);
}

#ifdef __cplusplus
}
#endif

#endif
