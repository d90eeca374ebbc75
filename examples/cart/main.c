/* The closed loop of the cart. export.py writes cart.h and cart.c, and says how to build this. */
#include <math.h>
#include <stdio.h>

#include "cart.h"

enum { HORIZON = 10, STEPS = 40 };
static const double PERIOD = 0.5, BURN = 0.05;

static _Alignas(64) unsigned char memory[CART_BYTES];
static double C[CART_M][CART_N], d[CART_M], plan[CART_N];

static void write_dynamics(double mass) {
    for (int k = 0; k < HORIZON; k++) {
        double *position = C[2 * k], *speed = C[2 * k + 1];
        speed[3 * k] = PERIOD / mass;
        position[3 * k + 1] = speed[3 * k + 2] = -1;
        if (k > 0) {
            position[3 * k - 2] = speed[3 * k - 1] = 1;
            position[3 * k - 1] = PERIOD;
        }
    }
}

int main(void) {
    double position = 5, speed = 0, mass = 2;
    flcmo_handle *solver = cart_init(memory);
    if (!solver) return 1;

    for (int step = 0; step < STEPS; step++) {
        write_dynamics(mass);
        d[0] = position + PERIOD * speed;
        d[1] = speed;
        int status = flcmo_set_C(solver, &C[0][0], CART_M * CART_N);
        if (status == FLCMO_OK) status = flcmo_set_d(solver, d, CART_M);
        if (status == FLCMO_OK) status = flcmo_solve(solver, plan, CART_N);
        if (status != FLCMO_SOLVED) {
            fprintf(stderr, "status %d at step %d\n", status, step);
            return 1;
        }
        position += PERIOD * speed;
        speed += PERIOD * plan[0] / mass;
        mass -= BURN * fabs(plan[0]);
    }
    printf("position %.6f speed %.6f mass %.6f\n", position, speed, mass);
    return 0;
}
