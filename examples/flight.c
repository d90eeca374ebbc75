/* The closed loop of sparse_mpc.py, in C. flight_from_c.py builds it and hands it the solver. */
#include <stdlib.h>

#include "flcmo_fast.h"

enum { STATES = 4, INPUTS = 2 };

/* Advances `state` by `steps` and records the inputs. Returns the first bad status, or 0. */
int fly(flcmo_handle *solver, const double *A, const double *B, const double *noise, int steps,
        double *state, double *inputs) {
    double *d = calloc((size_t)solver->m, sizeof *d);
    double *plan = calloc((size_t)solver->n, sizeof *plan);
    int status = d && plan ? FLCMO_OK : FLCMO_FAILED;

    for (int k = 0; k < steps && status == FLCMO_OK; k++) {
        for (int i = 0; i < STATES; i++) {
            d[i] = 0.0;
            for (int j = 0; j < STATES; j++) d[i] += A[i * STATES + j] * state[j];
        }
        status = flcmo_set_d(solver, d, solver->m);
        if (status == FLCMO_OK) status = flcmo_solve(solver, plan, solver->n);
        if (status != FLCMO_SOLVED) break;

        for (int j = 0; j < INPUTS; j++) inputs[k * INPUTS + j] = plan[j];
        for (int i = 0; i < STATES; i++) {
            state[i] = d[i] + noise[k * STATES + i];
            for (int j = 0; j < INPUTS; j++) state[i] += B[i * INPUTS + j] * plan[j];
        }
    }
    free(d);
    free(plan);
    return status;
}
