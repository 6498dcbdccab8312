#include <stddef.h>
#include <stdio.h>

double dagc_eval(const double *g, const double *shift);
int dagc_eval_batch(size_t count, const double *g, const double *shift, double *values);

int main(void) {
    double g[2 * 4 * 4], values[2];
    for (int k = 0; k < 2 * 4 * 4; k++) g[k] = 1;
    if (dagc_eval_batch(2, g, NULL, values) != 0) return 1;
    printf("%.17g %.17g %.17g\n", dagc_eval(g, NULL), values[0], values[1]);
    return 0;
}
