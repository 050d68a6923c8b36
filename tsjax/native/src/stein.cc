#include "stein.h"

namespace tsjax {
namespace {

constexpr int kMaxPasses = 4;

}  // namespace

// Symmetric sums are computed whole. Mirroring one triangle would spread the rounding error into
// directions that later powers magnify, and lose every digit when roots cluster.
Real Stein::partial_sum(const Real& constant, int doublings, bool* converged) const {
  const double tolerance = std::sqrt(std::sqrt(kEpsilon));
  const auto is_unsettled = [=](Vector increment, Vector total) {
    return magnitude(increment) > tolerance * magnitude(total);
  };
  Real a = left, b = right ? *right : left.t().copy(), total = constant.copy();
  double error = 1;
  for (int count = 0; count < doublings && error > kEpsilon && std::isfinite(error); ++count) {
    const Real increment = a * total * b;
    total += increment;
    a = a * a;
    b = right ? b * b : a.t().copy();
    if (right) balance(a, b);
    // Small powers alone prove nothing when units differ widely; the sum must settle too.
    error = sum_of_squares(a);
    if (error <= kEpsilon) error += any_of(increment, total, is_unsettled);
  }
  if (converged) *converged = error <= kEpsilon;
  return total;
}

// One pass is enough unless roots cluster near the circle, where squaring loses many digits.
Real Stein::solve(const Real& constant) const {
  const Real other = right ? *right : left.t().copy();
  const auto is_above_rounding = [](Vector residual, Vector size) {
    return magnitude(residual) > 1e3 * kEpsilon * size;
  };
  const Real total = Real::zeros(constant.rows(), constant.cols());
  Real residual = constant;
  for (int pass = 0; pass < kMaxPasses; ++pass) {
    bool converged;
    total += partial_sum(residual, kMaxDoublings, &converged);
    if (!converged) {
      total.fill(kNaN);
      break;
    }
    residual = constant + left * total * other - total;
    const Real size = absolute(total);
    if (!any_of(residual, size, is_above_rounding)) break;  // It spares the full bound.
    size += absolute(left) * size * absolute(other);
    if (!any_of(residual, size, is_above_rounding)) break;
  }
  return total;
}

Real solve_lyapunov(const Real& transition, const Real& cov) {
  return symmetrized(Stein{transition}.solve(cov));
}

// The derivative solves the same equation, with the change in one step as its constant.
Matrix<Dual> solve_lyapunov(const Matrix<Dual>& transition, const Matrix<Dual>& cov) {
  const auto result = Matrix<Dual>::constant(solve_lyapunov(transition.value(), cov.value()));
  const auto stepped = plus_symmetric(cov, 1, transition * result, transition.t());
  result.tangent().assign(solve_lyapunov(transition.value(), stepped.tangent()));
  return result;
}

}  // namespace tsjax
