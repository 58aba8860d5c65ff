/* The data structures of the multifrontal KKT solver, and the interface to its numerical routines.
 *
 * symbolic.pyx fills the structures in. multifrontal.pyx describes the system, with its kept and condensed
 * rows and its lone variables. A position is an index into the unknowns of one frontal matrix. */
#ifndef FASTPORT_MULTIFRONTAL_H
#define FASTPORT_MULTIFRONTAL_H

#include <stddef.h>

enum {
    FP_RUN = 64,   /* the most groups in a run */
    FP_SHORT = 8,  /* a group with more neighbours is wide */
    FP_QUEUE = 16, /* wide rows that are added to a front together */
    FP_PAST = 16   /* values past the end of a row that a block may read, and ignore */
};

/* A group is a lone variable with its condensed rows, or one condensed row that has none. The group's
 * other variables are its neighbours, and their coefficients are its slopes. A run is a sequence of groups
 * with the same pattern, which one loop handles: each has the next variable, the next rows and the next
 * entries of kept rows. */
typedef struct {
    int first, slopes; /* its number in the first group, and which of the run's slopes are its, or -1 */
    double leading;    /* the lone variable's coefficient, by which the slopes are divided */
} fp_row;

typedef struct {
    int at, step; /* a position, and 1 if it advances with each group; or for a kept row, its entry */
} fp_link;

typedef struct {
    int lone, count, n_rows, n_sloped, n_near, n_kept;
    int low;                       /* a wide run's neighbours are n_near positions from this; else -1 */
    ptrdiff_t rows, links, slopes; /* links: kept rows, then neighbours. A row's slopes: [near][group], or if
                                    * wide, [group][near] */
} fp_run;

typedef struct {
    int row, at, entry, count; /* consecutive entries of the kept row at position `row`, from `at` on */
} fp_strip;

typedef struct {
    int at, other, length; /* its position, its partner's in a 2 x 2 pivot, and its factor row's length */
    double inverse, across, value;
} fp_pivot;

/* The frontal matrix of one node. Its unknowns are, in order: its ancestors' holdings, their other
 * unknowns up to `border`, its own other variables up to `duals`, its multipliers up to `held`, and its
 * holdings up to `size`. The last `n_diagonal` form a diagonal block, which is stored apart, in `packed`. */
typedef struct {
    int border, duals, held, size, n_diagonal, depth;
    int shares; /* whether it passes its Schur complement to the previous sibling, of the same border */
    ptrdiff_t first, runs, n_runs, strips, n_strips, pivots;
    int n_pivots, n_deferred, n_wide, stride; /* these and the rest are set by the factorisation */
    double *packed, *factor;
} fp_front;

typedef struct {
    ptrdiff_t n, n_nodes, stride, waiting, low, high;
    const int *parents, *members, *up;
    const double *values, *slopes;
    fp_row *rows;
    fp_link *links;
    fp_run *runs;
    fp_strip *strips;
    fp_front *front_of;
    fp_pivot *pivots;
    int *opened, *deferred;
    double *curvature, *stiffness; /* stiffness is 1 / softness; but for a kept row, the softness */
    double *inverses;              /* of the lone variables */
    double *factors, *next;        /* and the first value of them that is free */
    double *matrices, *queue, *means, *reduced, *lines; /* scratch, in rows that are `stride` apart */
} fp_system;

/* The inequalities of an interior-point step, which removes a `share` of the residuals and aims at mu * masses. */
typedef struct {
    ptrdiff_t count;
    const double *s, *z, *per_z, *residuals, *masses;
    double mu, share;
} fp_slacks;

typedef struct {
    /* Factors one node's front, after all the nodes that are numbered above it. */
    void (*factor)(fp_system *system, ptrdiff_t node);
    /* From the right-hand sides to the solution: v has the variables and the kept rows, z every row, of which
     * only the condensed are used. */
    void (*sweep)(fp_system *system, double *v, double *z);
    /* These are described in multifrontal_slacks.h. */
    void (*predict)(const fp_slacks *, double *stiffness, double *dz);
    void (*survey)(const fp_slacks *, double *dz, double *per_z, double *out);
    void (*correct)(const fp_slacks *, double *dz, double *ds);
    void (*centre)(const fp_slacks *, double primal, double dual, const double *dz, const double *ds, double *next_dz,
                   double *next_ds);
    void (*finish)(const fp_slacks *, const double *dz, double *ds, double *out);
    void (*measure)(ptrdiff_t count, const double *s, const double *z, const double *residuals, double *out);
} fp_multifrontal;

extern const fp_multifrontal fp_multifrontal_plain;
#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__))
#define FP_MULTIFRONTAL_AVX2
extern const fp_multifrontal fp_multifrontal_avx2;
#else
#define fp_multifrontal_avx2 fp_multifrontal_plain
#endif

#endif
