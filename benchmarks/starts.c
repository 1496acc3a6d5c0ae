/* The cart-pole from many starts: Euler steps and their adjoint, written out by hand.
 *
 * The inner loops run over a block of cases, so the compiler vectorizes them. Threads share the
 * blocks. peer_c.py compiles this file, and defines BLOCK.
 */
#include <math.h>
#include <stdlib.h>

static const double g = 10;

typedef struct {
    double m, M, L, W[4], Q, S, dt;
} Loop;

/* A block at one time: the deviation from the target, and the sine and cosine of the angle. */
typedef struct {
    double e[4][BLOCK], s[BLOCK], c[BLOCK];
} Row;

/* A block's costs, and their derivatives at a fixed gain W and in that gain. */
typedef struct {
    double cost[BLOCK], by_m[BLOCK], by_M[BLOCK], by_L[BLOCK], by_W[4][BLOCK];
} Result;

typedef struct {
    double u, D, F, acceleration, angular;
} Motion;

/* Of pi + x. Within a quarter turn, Taylor's series to degree 21 is exact to round-off. */
static inline void sine_and_cosine(double x, double *s, double *c) {
    double half_turns = rint(x * M_1_PI), r = x - half_turns * M_PI;
    double sign = 2 * fabs(half_turns - 2 * rint(half_turns / 2)) - 1;
    double coefficient[22] = {1}, odd = 0, even = 0;
#pragma GCC unroll 21
    for (int n = 1; n < 22; n++) coefficient[n] = coefficient[n - 1] / (n % 2 ? n : -n);
#pragma GCC unroll 11
    for (int n = 20; n >= 0; n -= 2) {
        even = even * (r * r) + coefficient[n];
        odd = odd * (r * r) + coefficient[n + 1];
    }
    *s = sign * r * odd;
    *c = sign * even;
}

static inline Motion motion(Loop p, const Row *row, int i) {
    double s = row->s[i], c = row->c[i], omega = row->e[3][i], u = 0;
    for (int j = 0; j < 4; j++) u += p.W[j] * row->e[j][i];
    double D = p.M + p.m * s * s, F = u + p.m * p.L * omega * omega * s;
    return (Motion){u, D, F, (F + p.m * g * s * c) / D, -((p.m + p.M) * g * s + c * F) / (p.L * D)};
}

/* Fill in the rows, from the deviations in the first. */
static void integrate(Loop p, int steps, Row *rows) {
    for (Row *row = rows;; row++) {
        for (int i = 0; i < BLOCK; i++) sine_and_cosine(row->e[2][i], row->s + i, row->c + i);
        if (row == rows + steps) return;
        for (int i = 0; i < BLOCK; i++) {
            Motion now = motion(p, row, i);
            double rate[4] = {row->e[1][i], now.acceleration, row->e[3][i], now.angular};
            for (int j = 0; j < 4; j++) row[1].e[j][i] = row->e[j][i] + p.dt * rate[j];
        }
    }
}

/* Sum the cost and its derivatives backward in time. lambda is the derivative in the next row. */
static Result sweep(Loop p, int steps, const Row *rows) {
    Result sum = {0};
    double lambda[4][BLOCK] = {0};
    for (const Row *row = rows + steps; row >= rows; row--) {
        double weight = row > rows ? p.dt : 0; /* The start has no cost. */
        for (int i = 0; i < BLOCK; i++) {
            Motion now = motion(p, row, i);
            double s = row->s[i], c = row->c[i], omega = row->e[3][i];
            /* a and b are the derivatives in the numerators of the two accelerations. */
            double a = p.dt * lambda[1][i] / now.D, b = -p.dt * lambda[3][i] / (p.L * now.D);
            double by_F = a + b * c, by_D = b * p.L * now.angular - a * now.acceleration;
            double by_u = by_F + 2 * weight * p.S * now.u, spin = by_F * omega * omega;
            double by_s = p.m * (a * g * c + spin * p.L + 2 * by_D * s) + b * (p.m + p.M) * g;
            double by_c = a * p.m * g * s + b * now.F;
            sum.cost[i] += weight * p.S * now.u * now.u;
            sum.by_m[i] += s * (g * (a * c + b) + spin * p.L + by_D * s);
            sum.by_M[i] += b * g * s + by_D;
            sum.by_L[i] += spin * p.m * s + b * now.D * now.angular;
            lambda[1][i] += p.dt * lambda[0][i];
            lambda[3][i] += p.dt * lambda[2][i] + 2 * by_F * p.m * p.L * omega * s;
            lambda[2][i] += by_s * c - by_c * s;
            for (int j = 0; j < 4; j++) {
                double e = row->e[j][i];
                sum.cost[i] += weight * p.Q * e * e;
                sum.by_W[j][i] += by_u * e;
                lambda[j][i] += by_u * p.W[j] + 2 * weight * p.Q * e;
            }
        }
    }
    return sum;
}

void both_sweeps(const Loop *p, int steps, int blocks, double starts[][BLOCK][4], Result *results) {
#pragma omp parallel
    {
        Row *rows = malloc((steps + 1) * sizeof(Row));
#pragma omp for schedule(dynamic)
        for (int block = 0; block < blocks; block++) {
            for (int i = 0; i < BLOCK; i++)
                for (int j = 0; j < 4; j++) rows->e[j][i] = starts[block][i][j];
            integrate(*p, steps, rows);
            results[block] = sweep(*p, steps, rows);
        }
        free(rows);
    }
}
