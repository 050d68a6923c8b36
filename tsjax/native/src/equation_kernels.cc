// The kernels behind linalg/.
#include "kernels.h"
#include "quadratic.h"
#include "riccati.h"
#include "stein.h"

namespace tsjax::kernels {

constexpr Index kAny = Call::kAny;

// matrix -> its inverse, and the logarithms of the pivots' sizes
void invert(const Call& call) {
  const auto [inverse, pivots] = tsjax::invert(call.read_square(0));
  const Index n = inverse.rows();
  call.result(0, {n, n}).append(inverse);
  Writer logs = call.result(1, {n});
  for (Index i = 0; i < n; ++i) logs.append(std::log(std::abs(pivots(0, i))));
}

// covariance -> L^-1, diag(L)
void whiten(const Call& call) {
  const auto [whitener, stds] = tsjax::whiten(symmetrized(call.read_square(0)));
  call.result(0, {stds.cols(), stds.cols()}).append(whitener);
  call.result(1, {stds.cols()}).append(stds);
}

// matrix -> one or zero
void is_stable(const Call& call) { call.write_integer(0, tsjax::is_stable(call.read_square(0))); }

// left, constant, and perhaps right -> the sum. The options say whether it is cut, and where.
void stein(const Call& call) {
  const bool has_right = call.operands.size() > 2;
  const Real left = call.read_square(0), right = has_right ? call.read_square(2) : left;
  const Real constant = call.read(1, {left.rows(), right.rows()});
  const Stein equation{left, has_right ? &right : nullptr};
  call.result(0, {left.rows(), right.rows()})
      .append(call.option(0, 1) ? equation.partial_sum(constant, call.option(1, 64))
                                : equation.solve(constant));
}

// T, Z, Q, H, S, guess, [margin] -> the fixed point
void riccati(const Call& call) {
  const Real transition = call.read_square(0), obs_cov = call.read_square(3);
  const Index n = transition.rows(), p = obs_cov.rows();
  const Real cross_cov = call.read(4, {n, p});
  const Equation<double> equation(
      vstack(transition, call.read(1, {p, n})),
      vstack(hstack(call.read(2, {n, n}), cross_cov), hstack(cross_cov.t(), obs_cov)));
  const auto [cov, status] =
      find_fixed_point(equation, call.read(5, {n, n}), call.read(6, {1})(0, 0));
  call.result(0, {n, n}).append(cov);
  call.finish(status);
}

// lead, current, lag, a generic start -> solution, inverse. The options are the forward variables,
// and then the lagged ones.
void quadratic(const Call& call) {
  const Real current = call.read_square(1);
  const Index n = current.rows();
  const Real lead = call.read(0, {n, kAny}), lag = call.read(2, {n, kAny});
  const auto [value, inverse, status] = solve_quadratic(
      {lead, current, lag, call.places(0, lead.cols(), n), call.places(lead.cols(), lag.cols(), n)},
      call.read(3, {lead.cols(), lag.cols()}));
  call.result(0, {n, lag.cols()}).append(value);
  call.result(1, {n, n}).append(inverse);
  call.finish(status);
}

namespace {

// From the first three operands, which are the lead, the solution and its inverse.
QuadraticDerivative read_derivative(const Call& call) {
  const Real inverse = call.read_square(2);
  const Index n = inverse.rows();
  const Real lead = call.read(0, {n, kAny}), value = call.read(1, {n, kAny});
  return {{lead, {}, {}, call.places(0, lead.cols(), n), call.places(lead.cols(), value.cols(), n)},
          value,
          inverse};
}

template <std::size_t Count>
void write_matrices(const Call& call, const std::array<Real, Count>& matrices) {
  for (std::size_t i = 0; i < Count; ++i) {
    call.result(i, {matrices[i].rows(), matrices[i].cols()}).append(matrices[i]);
  }
}

// An operand that has the shape of another.
Real read_like(const Call& call, Index place, Index other) {
  return call.read(place, call.operand(other).shape);
}

}  // namespace

// Those, and changes in the lead, current and lag -> changes in the solution and its inverse
void quadratic_change(const Call& call) {
  const QuadraticDerivative derivative = read_derivative(call);
  write_matrices(call, derivative.push_forward(read_like(call, 3, 0), read_like(call, 4, 2),
                                               read_like(call, 5, 1)));
}

// The transpose of that map.
void quadratic_change_adjoint(const Call& call) {
  const QuadraticDerivative derivative = read_derivative(call);
  write_matrices(call, derivative.pull_back(read_like(call, 3, 1), read_like(call, 4, 2)));
}

}  // namespace tsjax::kernels
