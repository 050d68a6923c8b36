#include "quadratic.h"

#include "doubling.h"
#include "stein.h"

namespace tsjax {
namespace {

constexpr int kMaxAttempts = 4;
// Roots up to this modulus count as stable, as in Dynare.
constexpr double kMargin = 1 + 1e-6;
// The relative errors at which a solution stands, and at which it is not refined further.
const double kAcceptable = std::pow(kEpsilon, 0.6), kRefined = std::pow(kEpsilon, 0.8);

void add_to_columns(const Real& matrix, const Places& places, const Real& columns) {
  for (Index i = 0; i < columns.rows(); ++i) {
    for (Index j = 0; j < columns.cols(); ++j) matrix.add(i, places[j], columns(i, j));
  }
}

// B + A X, where `rule` is the forward rows of X.
Real factor_at(const Quadratic& equation, const Real& rule) {
  const Real factor = equation.current.copy();
  add_to_columns(factor, equation.lagged, equation.lead * rule);
  return factor;
}

// Each row times its entry of the column `rows`, and each column likewise.
Real scaled(const Real& rows, const Real& matrix, const Real& columns) {
  return times_entries(matrix, rows * columns.t());
}

// Iterates the forward rule backwards in time from `start`, with static variables solved out.
FixedPoint double_from(const Real& start, const Quadratic& equation) {
  const Index m = start.rows(), n = start.cols();
  const Real inverse = invert(factor_at(equation, start)).matrix;
  const Real both = -1 * hstack(equation.lead, equation.lag);
  const Real top = rows_at(inverse, equation.forward) * both;
  const Real bottom = rows_at(inverse, equation.lagged) * both;
  const auto is_settled = [](const Real& gap, const Real& increment, double) {
    return max_abs(increment) <= kAcceptable * max_abs(gap);
  };
  const auto [gap, is_capped] =
      double_to_fixed_point(top.col_range(m, n) - start, top.col_range(0, m),
                            bottom.col_range(0, m), bottom.col_range(m, n), is_settled);
  return {start + gap, is_capped};
}

// Doubles from zero, which keeps structural zeros exact, and again if that settles nothing.
QuadraticSolution search(const Quadratic& equation, const Real& generic) {
  Real start = Real::zeros(generic.rows(), generic.cols());
  for (int count = 1;; ++count) {
    const auto [rule, is_capped] = double_from(start, equation);
    const Real factor = factor_at(equation, rule), inverse = invert(factor).matrix;
    const Real value = -1 * (inverse * equation.lag);
    const double error = max_abs(rows_at(value, equation.forward) - rule) / (1 + max_abs(rule));
    const bool is_reliable = absolute_dot(factor, inverse.t()) < std::pow(kEpsilon, -0.75);
    const bool stable = is_stable((1 / kMargin) * rows_at(value, equation.lagged));
    const bool unique = is_stable(kMargin * (rows_at(inverse, equation.forward) * equation.lead));
    const bool solved = error <= kAcceptable && is_reliable && (stable || unique);
    // The cap is reached when stable and unstable roots tie, and then no start helps.
    if (is_capped || (solved && error <= kRefined) || count == kMaxAttempts) {
      return {value, inverse,
              first_failure(require(solved, Status::kNoUniqueSolution),
                            require(stable, Status::kExplosive),
                            require(unique, Status::kIndeterminate))};
    }
    start = error < 1e-2 && (stable || unique) ? rule : (1.0 / count) * generic;
  }
}

// A column with the reciprocal of each row's largest entry.
Real row_scales(const Real& sizes) {
  const Real rows = with_whole_rows(sizes), scales(sizes.rows(), 1);
  for (Index i = 0; i < sizes.rows(); ++i) {
    const double largest = max_abs(rows.row(i));
    scales.set(i, 0, largest > 0 ? 1 / largest : 1);
  }
  return scales;
}

}  // namespace

QuadraticSolution solve_quadratic(const Quadratic& equation, const Real& generic_start) {
  const auto& [lead, current, lag, forward, lagged] = equation;
  if (!std::isfinite(sum(lead) + sum(current) + sum(lag))) return {{}, {}, Status::kNotFinite};

  // Equations and variables are scaled so that the largest coefficient of each is one.
  const Real sizes = absolute(current);
  add_to_columns(sizes, lagged, absolute(lag));
  add_to_columns(sizes, forward, absolute(lead));
  const Real rows = row_scales(sizes), ones(rows.rows(), 1);
  ones.fill(1);
  const Real units = row_scales(scaled(rows, sizes, ones).t());
  const Real lagged_units = rows_at(units, lagged);
  const auto [value, inverse, status] =
      search({scaled(rows, lead, rows_at(units, forward)), scaled(rows, current, units),
              scaled(rows, lag, lagged_units), forward, lagged},
             generic_start);
  return {scaled(units, value, row_scales(lagged_units)), scaled(units, inverse, rows), status};
}

QuadraticDerivative::QuadraticDerivative(const Quadratic& equation, const Real& value,
                                         const Real& inverse)
    : equation_(equation),
      value_(value),
      inverse_(inverse),
      rule_(rows_at(value, equation.forward)),
      transition_(rows_at(value, equation.lagged)),
      response_(-1 * (inverse * equation.lead)) {}

std::array<Real, 2> QuadraticDerivative::push_forward(const Real& d_lead, const Real& d_current,
                                                      const Real& d_lag) const {
  const Real d_factor = d_current.copy();
  add_to_columns(d_factor, equation_.lagged, d_lead * rule_);
  const Real forcing = -1 * (inverse_ * plus_product(d_lag, 1, d_factor, value_));
  const Stein stein{rows_at(response_, equation_.forward), &transition_};
  const Real d_rule = stein.solve(rows_at(forcing, equation_.forward));
  add_to_columns(d_factor, equation_.lagged, equation_.lead * d_rule);
  return {plus_product(forcing, 1, response_, d_rule * transition_),
          -1 * (inverse_ * d_factor * inverse_)};
}

std::array<Real, 3> QuadraticDerivative::pull_back(const Real& by_value,
                                                   const Real& by_inverse) const {
  // The gradient in B + A X is kept transposed, so that its lagged columns are rows.
  const Real by_factor = -1 * (inverse_ * (by_inverse.t() * inverse_));
  const Real backward = transition_.t().copy();
  const Real by_rule = response_.t() * by_value * backward;
  by_rule += (rows_at(by_factor, equation_.lagged) * equation_.lead).t();
  const Stein stein{rows_at(response_, equation_.forward).t().copy(), &backward};
  const Real by_forcing = by_value.copy();
  add_at_rows(by_forcing, equation_.forward, stein.solve(by_rule));
  const Real by_lag = -1 * (inverse_.t() * by_forcing);
  by_factor.add_product(1, value_, by_lag.t());
  return {(rule_ * rows_at(by_factor, equation_.lagged)).t().copy(), by_factor.t().copy(), by_lag};
}

}  // namespace tsjax
