// Replays a recorded function on ADOL-C's adouble. As in the paper, every point of every
// evaluation is taped anew, since branches and table cells change with the input.

#include <adolc/adolc.h>

#include <algorithm>
#include <cmath>
#include <vector>

// Each has numpy's name. T is adouble or double.
#define SMOOTH(X)                                                                              \
    X(negative, -a) X(sqrt, sqrt(a)) X(cbrt, cube_root(a)) X(exp, exp(a))                      \
    X(exp2, exp(M_LN2 * a)) X(expm1, exp(a) - 1.0) X(log, log(a)) X(log2, log(a) / M_LN2)      \
    X(log10, log10(a)) X(log1p, log(1.0 + a)) X(sin, sin(a)) X(cos, cos(a)) X(tan, tan(a))     \
    X(arcsin, asin(a)) X(arccos, acos(a)) X(arctan, atan(a)) X(sinh, sinh(a))                  \
    X(cosh, cosh(a)) X(tanh, tanh(a)) X(arcsinh, asinh(a)) X(arccosh, acosh(a))                \
    X(arctanh, atanh(a)) X(erf, erf(a)) X(erfc, 1.0 - erf(a))                                  \
    X(ndtr, 0.5 + 0.5 * erf(M_SQRT1_2 * a)) X(expit, 0.5 + 0.5 * tanh(0.5 * a))                \
    X(arctan2, angle(a, b)) X(hypot, sqrt(a * a + b * b))                                      \
    X(logaddexp, real(a) > real(b) ? T(a + log(1.0 + exp(b - a))) : T(b + log(1.0 + exp(a - b)))) \
    X(remainder, a - std::floor(real(a) / real(b)) * b)                                        \
    X(fmod, a - std::trunc(real(a) / real(b)) * b)
// Either operand may be a plain double.
#define MIXED(X)                                                                               \
    X(add, a + b) X(subtract, a - b) X(multiply, a * b) X(divide, a / b) X(power, raised(a, b))
// These have no derivative.
#define STEPS(X)                                                                               \
    X(less, a < b) X(less_equal, a <= b) X(greater, a > b) X(greater_equal, a >= b)            \
    X(equal, a == b) X(not_equal, a != b) X(logical_and, a && b) X(logical_or, a || b)         \
    X(logical_xor, !a != !b) X(logical_not, !a) X(isnan, std::isnan(a)) X(isinf, std::isinf(a)) \
    X(isfinite, std::isfinite(a)) X(signbit, std::signbit(a)) X(sign, (a > 0) - (a < 0))       \
    X(floor, std::floor(a)) X(ceil, std::ceil(a)) X(trunc, std::trunc(a)) X(rint, std::rint(a)) \
    X(floor_divide, std::floor(a / b))
#define OTHERS(X) X(input, ) X(constant, ) X(select, ) X(table, )
#define ALL(X) SMOOTH(X) MIXED(X) STEPS(X) OTHERS(X)

#define ENUMERATOR(name, formula) op_##name,
#define NAME(name, formula) #name " "
#define CASE(name, formula) case op_##name: return formula;
#define LABEL(name, formula) case op_##name:

enum Operator { ALL(ENUMERATOR) };

// The layouts below are mirrored in method.py.
struct Node { long op, count, args[4], detail; };
struct Axis { long cells, order, stride; const double *breaks; const long *first; const double *basis; };
struct Table { long dimensions; Axis axes[4]; const double *coefficients; };
struct Function {
    long nodes, outputs, varied;
    const Node *node;
    const long *output, *input;
    const double *constants;
    const Table *tables;
};

namespace {

const short TAPE = 1;

double real(double a) { return a; }
double real(const adouble &a) { return a.getValue(); }
double raised(double a, double b) { return std::pow(a, b); }
adouble raised(const adouble &a, double b) { return pow(a, b); }
template <class A> adouble raised(const A &a, const adouble &b) { return exp(b * log(a)); }
template <class T> T cube_root(const T &a) {
    return real(a) < 0 ? T(-raised(T(-a), 1.0 / 3)) : T(raised(a, 1.0 / 3));
}
template <class T> T angle(const T &y, const T &x) {
    const double x0 = real(x), y0 = real(y);
    return std::atan2(y0, x0) + atan((x0 * y - y0 * x) / (x0 * x + y0 * y));
}

template <class T> T smooth(long op, const T &a, const T &b) {
    switch (op) { SMOOTH(CASE) }
    return NAN;
}
template <class T, class A, class B> T mixed(long op, const A &a, const B &b) {
    switch (op) { MIXED(CASE) }
    return NAN;
}
double step(long op, double a, double b) {
    switch (op) { STEPS(CASE) }
    return NAN;
}

// The polynomial of the cell that holds x, by Horner's rule along one axis after another.
adouble interpolate(const Table &table, const adouble *x, long d, long start) {
    const Axis &axis = table.axes[d];
    const double *inner = axis.breaks + 1;
    const long cell = std::upper_bound(inner, inner + axis.cells - 1, real(x[d])) - inner;
    const double *basis = axis.basis + cell * axis.order * axis.order;
    const adouble offset = x[d] - axis.breaks[cell];
    start += axis.first[cell] * axis.stride;
    adouble total = 0.0;
    if (d == table.dimensions - 1) {
        for (long p = axis.order - 1; p >= 0; --p) {
            double coefficient = 0;
            for (long j = 0; j < axis.order; ++j)
                coefficient += basis[j * axis.order + p] * table.coefficients[start + j * axis.stride];
            total = total * offset + coefficient;
        }
        return total;
    }
    for (long j = 0; j < axis.order; ++j) {
        adouble weight = 0.0;
        for (long p = axis.order - 1; p >= 0; --p) weight = weight * offset + basis[j * axis.order + p];
        total += weight * interpolate(table, x, d + 1, start + j * axis.stride);
    }
    return total;
}

// One pass through the function. Only the branch that a selection takes is evaluated.
class Replay {
  public:
    Replay(const Function &f, const double *x, long points)
        : f(f), x(x), points(points), active(f.nodes), plain(f.nodes), state(f.nodes),
          independent(f.varied), point(f.varied) {}

    // Starts the tape of point p.
    void begin(long p) {
        column = p;
        std::fill(state.begin(), state.end(), PENDING);
        trace_on(TAPE);
        for (long i = 0; i < f.varied; ++i) independent[i] <<= point[i] = x[f.input[i] * points + p];
    }

    adouble value(long n) { return visit(n) == ACTIVE ? active[n] : adouble(plain[n]); }
    double *independents() { return point.data(); }

  private:
    enum State { PENDING, PLAIN, ACTIVE };
    const Function &f;
    const double *x;
    long points, column = 0;
    std::vector<adouble> active;
    std::vector<double> plain;
    std::vector<State> state;
    std::vector<adouble> independent;
    std::vector<double> point;

    State visit(long n) {
        if (state[n] == PENDING) {
            state[n] = evaluate(n);
            if (state[n] == ACTIVE) plain[n] = real(active[n]);
        }
        return state[n];
    }

    State evaluate(long n) {
        const Node &node = f.node[n];
        const long a = node.args[0], b = node.args[node.count > 1];
        switch (node.op) {
        case op_constant:
            plain[n] = f.constants[node.detail];
            return PLAIN;
        case op_input: {
            const long i = std::find(f.input, f.input + f.varied, node.detail) - f.input;
            plain[n] = x[node.detail * points + column];
            if (i == f.varied) return PLAIN;
            active[n] = independent[i];
            return ACTIVE;
        }
        case op_select: {
            visit(a);
            const long chosen = node.args[plain[a] != 0 ? 1 : 2];
            if (visit(chosen) == ACTIVE) active[n] = active[chosen];
            plain[n] = plain[chosen];
            return state[chosen];
        }
        case op_table: {
            adouble args[4];
            for (long d = 0; d < node.count; ++d) args[d] = value(node.args[d]);
            active[n] = interpolate(f.tables[node.detail], args, 0, 0);
            return ACTIVE;
        }
        }
        const bool first = visit(a) == ACTIVE, second = visit(b) == ACTIVE;
        switch (node.op) {
            STEPS(LABEL)
            plain[n] = step(node.op, plain[a], plain[b]);
            return PLAIN;
            MIXED(LABEL)
            if (first && second) active[n] = mixed<adouble>(node.op, active[a], active[b]);
            else if (first) active[n] = mixed<adouble>(node.op, active[a], plain[b]);
            else if (second) active[n] = mixed<adouble>(node.op, plain[a], active[b]);
            else plain[n] = mixed<double>(node.op, plain[a], plain[b]);
            break;
        default:
            if (first && second) active[n] = smooth<adouble>(node.op, active[a], active[b]);
            else if (first || second) active[n] = smooth<adouble>(node.op, value(a), value(b));
            else plain[n] = smooth<double>(node.op, plain[a], plain[b]);
        }
        return first || second ? ACTIVE : PLAIN;
    }
};

std::vector<double *> rows_of(double *matrix, long rows, long columns) {
    std::vector<double *> pointers(rows);
    for (long i = 0; i < rows; ++i) pointers[i] = matrix + i * columns;
    return pointers;
}

}  // namespace

extern "C" {

const char *operator_names() { return ALL(NAME); }

// x is (inputs, points) and out is (points, outputs, varied). Returns 0, or 1 on an error.
int jacobians(const Function *f, const double *x, long points, double *out) try {
    Replay replay(*f, x, points);
    double value;
    for (long p = 0; p < points; ++p, out += f->outputs * f->varied) {
        replay.begin(p);
        for (long k = 0; k < f->outputs; ++k) replay.value(f->output[k]) >>= value;
        trace_off();
        auto rows = rows_of(out, f->outputs, f->varied);
        if (jacobian(TAPE, f->outputs, f->varied, replay.independents(), rows.data()) < 0) return 1;
    }
    return 0;
} catch (...) { return 1; }

// The lower triangles of the Hessians of the weighted sum; out is (points, varied, varied).
int hessians(const Function *f, const double *x, const double *weights, long points, double *out) try {
    Replay replay(*f, x, points);
    double value;
    for (long p = 0; p < points; ++p, out += f->varied * f->varied) {
        replay.begin(p);
        adouble total = 0.0;
        for (long k = 0; k < f->outputs; ++k)
            if (weights[k * points + p] != 0) total += weights[k * points + p] * replay.value(f->output[k]);
        total >>= value;
        trace_off();
        auto rows = rows_of(out, f->varied, f->varied);
        if (hessian(TAPE, f->varied, replay.independents(), rows.data()) < 0) return 1;
    }
    return 0;
} catch (...) { return 1; }

}
