# The kernels for other Cython modules: `from fastport.kernels cimport cvar`.
#
# Tables are contiguous, with a row for each date or scenario. Every size is at least 1 and every value is finite:
# nothing is checked. The caller owns all memory, and no output may overlap an input.

# Each row's return for these weights.
cdef void portfolio_returns(const double *rows, Py_ssize_t n_rows, Py_ssize_t n_assets, const double *weights,
                            double *out) noexcept nogil

# `probabilities` are positive and sum to 1, or are NULL if equal. `scratch` has room for 2 n.
cdef double value_at_risk(const double *returns, const double *probabilities, Py_ssize_t n, double confidence,
                          double *scratch) noexcept nogil

# As `value_at_risk`.
cdef double cvar(const double *returns, const double *probabilities, Py_ssize_t n, double confidence,
                 double *scratch) noexcept nogil

# Writes each asset's part, and returns their sum, which is the CVaR. `scratch` has room for 4 n_rows.
cdef double cvar_contributions(const double *rows, const double *probabilities, Py_ssize_t n_rows, Py_ssize_t n_assets,
                               const double *weights, double confidence, double *scratch, double *out) noexcept nogil

# GARCH(1,1), from the `first` variance. Returns that of the bar after the last.
cdef double garch_variances(const double *returns, Py_ssize_t n, double mu, double omega, double alpha, double beta,
                            double first, double *residuals, double *variances) noexcept nogil

# Writes the correlations of `q`, then moves `q` past the shocks. `scratch` has room for n_assets.
cdef void dcc_step(const double *shocks, Py_ssize_t n_assets, const double *intercept, double a, double b, double *q,
                   double *scratch, double *correlations) noexcept nogil

# Grows the amounts by one bar, writes what each gained, and returns their new sum.
cdef double drift(const double *returns, Py_ssize_t n_assets, double *amounts, double *gains) noexcept nogil

# Each row's nearest of k centres. `scratch` has room for 2 k.
cdef void nearest_centres(const double *rows, Py_ssize_t n_rows, Py_ssize_t n_assets, const double *centres, Py_ssize_t k,
                          double *scratch, Py_ssize_t *labels) noexcept nogil
