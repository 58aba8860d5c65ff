/* The interface to the ledger's loops over n assets. ledger_simd.h implements it for each instruction set. */
#ifndef FASTPORT_LEDGER_H
#define FASTPORT_LEDGER_H

#include <stddef.h>

typedef struct {
    /* Sets the gains, adds them to the amounts, and gives the sum of those. */
    double (*grow)(ptrdiff_t n, const double *returns, double *amounts, double *gains);
    /* Adds the gains, their parts of the return, and those times the return. */
    void (*attribute)(ptrdiff_t n, const double *gains, double per_wealth, double growth, double *profits,
                      double *parts, double *products);
    /* A rate is buy, or minus sell, as the trade to left * target goes. Sums it times target, and times
     * amount. The third is 1 over the least fall in `left` at which a trade changes direction. */
    void (*rates)(ptrdiff_t n, const double *buy, const double *sell, const double *target, const double *amounts,
                  double left, double *sums);
    /* Trades to left * target, adds to the last three, and gives the sum of the new amounts. */
    double (*settle)(ptrdiff_t n, const double *buy, const double *sell, const double *target, double left,
                     double per_wealth, double *amounts, double *costs, double *trades, double *traded);
} fp_ledger;

extern const fp_ledger fp_ledger_plain, fp_ledger_avx2;

#endif
