/* The product's scheme for the cholera lattice, by hand: Tsitouras steps with all stages fused over tiles. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { TILE = 192, MARGIN = 8, CORE = TILE - 2 * MARGIN, ROW = TILE + 8 };
typedef double Rows[4][ROW];

static const double A[7][7] = {
    {0.161},
    {-0.008480655492356989, 0.335480655492357},
    {2.8971530571054935, -6.359448489975075, 4.3622954328695815},
    {5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525},
    {5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
     -0.028269050394068383},
    {0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742,
     -3.290069515436081, 2.324710524099774},
    {0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629,
     -0.5823571654525552, 0.45808210592918686, -0.015151515151515152},
};

/* The slopes at `in`, and from them the next stage's state or, at the last stage, the scaled error.
   `k` holds the first three slopes, and from then on the partial sums of the stages that remain. */
static inline __attribute__((always_inline)) void stage(const int s, double h, double tol, const double *floors,
                                                        Rows old, Rows in, Rows out, Rows *k) {
#pragma omp simd
    for (int j = 8; j < TILE + 8; j++) {
        double S = in[0][j], V = in[1][j], I = in[2][j], W = in[3][j], force = 0.32 * W + 0.4 * I;
        double slope[4] = {
            0.2 * (in[0][j - 1] - 2 * S + in[0][j + 1]) + 1 - force * S - 0.5 * S,
            0.2 * (in[1][j - 1] - 2 * V + in[1][j + 1]) + 0.3 * S - 0.3 * force * V - 0.2 * V,
            0.3 * (in[2][j - 1] - 2 * I + in[2][j + 1]) + force * (S + 0.3 * V) - 0.8 * I,
            0.1 * (in[3][j - 1] - 2 * W + in[3][j + 1]) + 0.5 * I - 0.7 * W,
        };
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            double kept[3] = {k[0][i][j], k[1][i][j], k[2][i][j]};
            for (int row = s; row <= (s < 3 ? s : 6); row++) {
                double sum = s > 3 ? kept[6 - row] : row < 6 ? old[i][j] : 0;
                for (int r = 0; r < (s > 3 ? 0 : s); r++) sum += h * A[row][r] * kept[r];
                sum += h * A[row][s] * slope[i];
                if (row > s) k[6 - row][i][j] = sum;
                else if (s < 6) out[i][j] = sum;
                else out[i][j] = fabs(sum) / (tol * (fabs(old[i][j]) + fabs(in[i][j])) + floors[i]);
            }
            if (s < 3) k[s][i][j] = slope[i];
        }
    }
}

static double step(const double *y, double *next, long n, double h, double tol, const double *floors, double *sizes) {
    double worst = 0;
#pragma omp parallel reduction(max : worst) reduction(max : sizes[ : 4])
    {
        Rows work[6] __attribute__((aligned(64))) = {0};
        Rows *k = work + 3;
#pragma omp for schedule(static)
        for (long begin = 0; begin < n; begin += CORE) {
            for (int i = 0; i < 4; i++) {
                if (begin >= MARGIN && begin + CORE + MARGIN <= n) {
                    memcpy(work[0][i] + 8, y + i * n + begin - MARGIN, TILE * sizeof(double));
                    continue;
                }
                /* The Laplacian is symmetric, so a mirrored margin stays the mirror image through all stages. */
                for (long j = 0, site = begin - MARGIN; j < TILE; j++, site++)
                    work[0][i][8 + j] = y[i * n + (site < 0 ? -1 - site : site >= n ? 2 * n - 1 - site : site)];
            }
            stage(0, h, tol, floors, work[0], work[0], work[1], k);
            stage(1, h, tol, floors, work[0], work[1], work[2], k);
            stage(2, h, tol, floors, work[0], work[2], work[1], k);
            stage(3, h, tol, floors, work[0], work[1], work[2], k);
            stage(4, h, tol, floors, work[0], work[2], work[1], k);
            stage(5, h, tol, floors, work[0], work[1], work[2], k);
            stage(6, h, tol, floors, work[0], work[2], work[1], k);
            long count = n - begin < CORE ? n - begin : CORE;
            for (int i = 0; i < 4; i++) {
                const double *value = work[2][i] + 8 + MARGIN, *error = work[1][i] + 8 + MARGIN;
                double *target = next + i * n + begin, size = sizes[i];
#pragma omp simd reduction(max : worst, size)
                for (long j = 0; j < count; j++) {
                    target[j] = fabs(value[j]) < 1e-270 ? 0 : value[j];
                    worst = error[j] > worst ? error[j] : worst;
                    size = fabs(value[j]) > size ? fabs(value[j]) : size;
                }
                sizes[i] = size;
            }
        }
    }
    return worst;
}

void solve(double *state, long n, double end, double tol) {
    double *spare = malloc(4 * n * sizeof(double)), *y = state, *next = spare;
    double t = 0, wanted = 1e-3 * end, last = 1, floors[4] = {0.02 * tol, 0.03 * tol, 0.005 * tol, 1e-8 * tol};
    while (t < end) {
        double count = ceil((end - t) / (1.01 * wanted)), h = (end - t) / count, sizes[4] = {0};
        double error = fmax(step(y, next, n, h, tol / 2, floors, sizes), 1e-10);
        if (error > 1) {
            wanted = h * fmax(0.9 * pow(error, -0.2), 0.1);
            continue;
        }
        double *swap = y;
        y = next, next = swap;
        t = count == 1 ? end : t + h;
        wanted = h * fmin(0.9 * pow(error, -0.17) * pow(last, 0.04), 6);
        last = fmax(error, 1e-4);
        for (int i = 0; i < 4; i++) floors[i] = 0.01 * tol * sizes[i];
    }
    if (y != state) memcpy(state, y, 4 * n * sizeof(double));
    free(spare);
}
