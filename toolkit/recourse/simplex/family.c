/* The functions that Python calls: load each member, solve it, check the answer, write its cut. */
#include "simplex.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

/* Each working array with its length, so that one list serves allocating and freeing. */
#define WORKING_ARRAYS(X)                                                                          \
    X(first_unlinked, rows) X(state, variables) X(basic, rows) X(value, variables)                 \
    X(reduced, variables) X(basic_value, rows) X(basic_lower, rows) X(basic_upper, rows)           \
    X(weight, rows) X(column, rows) X(column_rows, rows) X(row_multipliers, rows) X(spare, rows)   \
    X(pivot_row, variables) X(support, rows) X(touched, variables) X(is_touched, variables)        \
    X(row_count, rows) X(column_count, variables) X(stack, variables) X(order, rows)               \
    X(attractive, variables) X(is_attractive, variables) X(candidates, variables)                  \
    X(etas.row, etas) X(etas.start, etas) X(etas.inverse_pivot, etas) X(etas.index, 0)               \
    X(etas.value, 0) X(moves, variables)

EXPORTED void family_free(Family *f) {
#define FREE(name, length) free(f->name);
    WORKING_ARRAYS(FREE)
    free(f);
}

static void use_logical_basis(Family *f) {
    memset(f->state, AT_LOWER, f->columns);
    memset(f->state + f->columns, BASIC, f->rows);
    f->factored = f->priced = false;
}

/* The arrays stay the caller's, and rows must be sorted by column. NULL if memory runs out. */
EXPORTED Family *family_new(int rows, int columns, int linked, int matrix_varies, int cost_varies,
                            const int *column_start, const int *column_index,
                            const double *column_value, const int *row_start, const int *row_index,
                            const double *row_value, double *cost, double *lower, double *upper) {
    int variables = columns + rows, etas = rows + MOST_UPDATES;
    Family *f = malloc(sizeof(Family));
    if (!f) return NULL;
    *f = (Family){.rows = rows, .columns = columns, .linked = linked, .variables = variables,
                  .by_column = {column_start, column_index, column_value},
                  .by_row = {row_start, row_index, row_value},
                  .cost = cost, .lower = lower, .upper = upper,
                  .matrix_varies = matrix_varies, .cost_varies = cost_varies};
    bool allocated = true;
#define ALLOCATE(name, length) allocated &= (f->name = calloc(length + 1, sizeof(*f->name))) != NULL;
    WORKING_ARRAYS(ALLOCATE)
    if (!allocated) {
        family_free(f);
        return NULL;
    }
    for (int i = 0; i < rows; i++) {
        int k = row_start[i];
        while (k < row_start[i + 1] && row_index[k] < linked) k++;
        f->first_unlinked[i] = k;
    }
    use_logical_basis(f);
    return f;
}

EXPORTED void family_vary(Family *f, int count, double *target, const int *places,
                          const double *factors, const double *values) {
    if (f && count) f->varying[f->varying_count++] = (Varying){count, target, places, factors, values};
}

/* A saved basis is a byte that says whether it exists, and then each variable's state.
 * A member without one starts from the basis of the member before it. */
static void load(Family *f, int64_t member, const uint8_t *saved) {
    for (const Varying *v = f->varying; v < f->varying + f->varying_count; v++) {
        const double *values = v->values + member * v->count;
        for (int i = 0; i < v->count; i++) v->target[v->places[i]] = v->factors[i] * values[i];
    }
    bool moved = saved && saved[0] && memcmp(f->state, saved + 1, f->variables);
    if (moved) memcpy(f->state, saved + 1, f->variables);
    if (moved || f->matrix_varies) f->factored = f->priced = false;
    if (f->cost_varies) f->priced = false;
}

/* False if the bounds of some variable cross. */
static bool place_all(Family *f) {
    bool crossed = false;
    for (int j = 0; j < f->variables; j++) {
        double lower = f->lower[j], upper = f->upper[j];
        crossed |= lower > upper;
        if (f->state[j] == AT_LOWER && lower > -INFINITY) { /* the usual case, without a call */
            f->value[j] = lower;
            f->moves[j] = MAY_RISE * (lower < upper);
        } else if (f->state[j] == BASIC) {
            f->value[j] = f->moves[j] = 0;
        } else {
            place_nonbasic(f, j, f->state[j]);
        }
    }
    return !crossed;
}

/* Check the values against the rows and bounds themselves, and write the optimality cut. */
static bool write_optimality_cut(Family *f, double *cut) {
    double *residual = f->spare, objective = 0, largest = 1, missed = 0;
    bool sound = true;
    clear(f, residual);
    for (int i = 0; i < f->rows; i++) {
        double value = f->basic_value[i];
        sound &= value >= f->basic_lower[i] - 2 * PRIMAL_TOLERANCE;
        sound &= value <= f->basic_upper[i] + 2 * PRIMAL_TOLERANCE;
        if (fabs(value) > largest) largest = fabs(value);
        add_column(f, f->basic[i], value, residual);
        objective += f->cost[f->basic[i]] * value;
    }
    for (int j = 0; j < f->variables; j++) {
        double own = f->moves[j] == MAY_RISE ? -f->reduced[j] : f->moves[j] ? gain(f, j) : 0;
        missed = own > missed ? own : missed;
        if (f->value[j] == 0) continue;
        if (fabs(f->value[j]) > largest && j >= f->linked) largest = fabs(f->value[j]);
        add_column(f, j, f->value[j], residual);
        objective += f->cost[j] * f->value[j];
    }
    for (int i = 0; i < f->rows; i++) sound &= fabs(residual[i]) <= PRIMAL_TOLERANCE + 1e-13 * largest;
    /* A reduced cost within the tolerance still matters where values are huge. */
    sound &= missed * largest <= 1e-8 * (1 + fabs(objective));
    for (int j = 0; j < f->linked; j++) { /* The logicals' reduced costs are the negated duals. */
        cut[j] = dot_column(f, j, f->reduced + f->columns);
        objective -= cut[j] * f->value[j];
    }
    cut[f->linked] = objective;
    return sound && isfinite(objective);
}

/* The multipliers combine the rows into g.v = 0. The least that g.v can be within the bounds
 * is an affine function of the linked columns, which must not be positive. */
static bool write_feasibility_cut(Family *f, double *cut) {
    double largest = 0, constant = 0, at_point = 0;
    for (int i = 0; i < f->rows; i++) largest = fmax(largest, fabs(f->row_multipliers[i]));
    for (int j = 0; j < f->variables; j++) {
        double g = -dot_column(f, j, f->row_multipliers) / largest;
        double corner = g > 0 ? f->lower[j] : f->upper[j];
        if (j < f->linked) at_point += (cut[j] = g) * f->value[j];
        else if (isfinite(corner) || fabs(g) > 1e-11) constant += g * corner;
    }
    cut[f->linked] = constant;
    return constant + at_point > 100 * PRIMAL_TOLERANCE;
}

static Outcome attempt(Family *f, double *cut) {
    if (!f->factored && !factorise(f)) {
        use_logical_basis(f);
        factorise(f);
    }
    if (!place_all(f) || (!f->priced && !compute_reduced_costs(f))) return UNSOLVED;
    Outcome outcome = dual_simplex(f);
    if (outcome == INFEASIBLE) return write_feasibility_cut(f, cut) ? INFEASIBLE : UNSOLVED;
    if (outcome == OPTIMAL && !f->priced) outcome = primal_simplex(f);
    return outcome == OPTIMAL && write_optimality_cut(f, cut) ? OPTIMAL : UNSOLVED;
}

/* Solve some members at `point`, and return the number of pivots. `bases` may be NULL. */
EXPORTED long long family_solve(Family *f, int count, const int64_t *members, const double *point,
                                uint8_t *bases, int8_t *outcomes, double *cuts) {
    if (!f) return 0;
    f->pivots = 0;
    for (int j = 0; j < f->linked; j++) f->lower[j] = f->upper[j] = point[j];
    for (int k = 0; k < count; k++) {
        uint8_t *saved = bases ? bases + members[k] * (1 + f->variables) : NULL;
        double *cut = cuts + (size_t)k * (f->linked + 1);
        load(f, members[k], saved);
        Outcome outcome = attempt(f, cut);
        if (outcome == UNSOLVED) { /* A fresh inverse cures most rounding errors. */
            f->factored = f->priced = false;
            outcome = attempt(f, cut);
        }
        if (outcome == UNSOLVED) {
            use_logical_basis(f);
            memset(cut, 0, (f->linked + 1) * sizeof(double));
        }
        outcomes[k] = outcome;
        if (saved && (saved[0] = outcome != UNSOLVED)) memcpy(saved + 1, f->state, f->variables);
    }
    return f->pivots;
}
