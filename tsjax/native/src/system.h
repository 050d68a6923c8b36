// The arrays of a `StateSpace`, with its data:
//
//     x[t] = state_intercept + transition x[t-1] + shock_loading e[t],      e[t] ~ N(0, I)
//     y[t] = obs_intercept + design x[t] + obs_shock_loading e[t] + u[t],   u[t] ~ N(0, obs_cov)
#pragma once

#include "factors.h"
#include "status.h"

namespace tsjax {

enum class StartKind { kStationary, kKnown, kDiffuse, kUnknown };

// A matrix that is constant, or one for each period, on top of each other.
template <class S>
struct ByPeriod {
  Matrix<S> stacked;
  Index rows = 0;
  bool varies = false;
  Index periods = 1;

  Matrix<S> operator[](Index t) const { return stacked.row_range(varies ? t * rows : 0, rows); }

  // A vector's values in the first `count` periods, a row each.
  Matrix<S> first(Index count) const {
    return stacked.row_range(0, varies ? count : 1).repeated(count);
  }
};

// A gradient has the same form. An array that the system lacks is empty.
template <class S>
struct System {
  ByPeriod<S> transition, shock_loading, design, obs_cov, obs_shock_loading;
  ByPeriod<S> state_intercept, obs_intercept;
  ByPeriod<S> initial_mean, initial_cov;
  ByPeriod<S> directions;  // [state, free]: those in which the start is diffuse
  ByPeriod<S> y;           // NaN where missing

  StartKind start = StartKind::kStationary;
  Places free_states;  // those that are diffuse or unknown, if there are no directions
  Index lagged = 0;    // Only so many states, the first, carry over to the next period.
  bool independent_errors = false, has_obs_shocks = false, has_initial_moments = false;

  Index states() const { return transition.rows; }
  Index shocks() const { return shock_loading.stacked.cols(); }
  Index series() const { return design.rows; }
  Index observed_periods() const { return y.stacked.rows(); }
  Index free() const { return free_states.size() + directions.stacked.cols(); }

  bool has_constant_matrices() const {
    return !(transition.varies || shock_loading.varies || design.varies || obs_cov.varies ||
             obs_shock_loading.varies);
  }

  // In the order of a kernel's operands.
  static constexpr ByPeriod<S> System::* kArrays[] = {&System::transition,
                                                      &System::shock_loading,
                                                      &System::design,
                                                      &System::obs_cov,
                                                      &System::obs_shock_loading,
                                                      &System::state_intercept,
                                                      &System::obs_intercept,
                                                      &System::initial_mean,
                                                      &System::initial_cov,
                                                      &System::directions,
                                                      &System::y};

  System zeros() const {
    System result = *this;
    for (const auto array : kArrays) {
      Matrix<S>& numbers = (result.*array).stacked;
      numbers = Matrix<S>::zeros(numbers.rows(), numbers.cols());
    }
    return result;
  }

  // The part of a matrix like `obs_cov` that the system's structure leaves free.
  Matrix<S> as_obs_cov(const Matrix<S>& matrix) const {
    if (!independent_errors) return symmetrized(matrix);
    const auto result = Matrix<S>::zeros(series(), series());
    result.diagonal().assign(matrix.diagonal());
    return result;
  }

  // Whether the arrays are finite, and `obs_cov` is a covariance in every period.
  Status status() const {
    double total = 0;
    for (const auto array : kArrays) {
      if (array != &System::y) total += sum((this->*array).stacked.value());
    }
    if (!std::isfinite(total)) return Status::kNotFinite;
    for (Index t = 0; t < obs_cov.periods; ++t) {
      const Real cov = obs_cov[t].value(), variances = cov.diagonal();
      const bool is_valid =
          independent_errors ? !any_of(variances, variances, [](Vector x, Vector) { return x < 0; })
                             : is_zero(cov) || is_covariance(cov);
      if (!is_valid) return Status::kInvalidCovariance;
    }
    const Real data = y.stacked.value();
    const auto is_infinite = [](Vector x, Vector) { return magnitude(x) == kInfinity; };
    return require(!any_of(data, data, is_infinite), Status::kInfiniteData);
  }
};

// The system whose state is x[t] followed by e[t], and whose two noises are independent.
inline System<double> with_shocks_as_states(const System<double>& system) {
  const Index n = system.states(), k = system.shocks(), p = system.series();
  const auto each = [](const ByPeriod<double>& like, Index rows, Index cols, auto make) {
    const ByPeriod<double> result{Real(like.periods * rows, cols), rows, like.varies, like.periods};
    for (Index t = 0; t < like.periods; ++t) result[t].assign(make(t));
    return result;
  };
  const auto widened = [&](const ByPeriod<double>& array, Index rows, Index cols) {
    return each(array, rows, cols, [&](Index t) { return padded(array[t], rows, cols); });
  };
  System<double> result = system;
  result.transition = widened(system.transition, n + k, n + k);
  result.shock_loading = each(system.shock_loading, n + k, k, [&](Index t) {
    return vstack(system.shock_loading[t], Real::identity(k));
  });
  const auto& direct = system.obs_shock_loading;
  result.design = each(direct.varies ? direct : system.design, p, n + k, [&](Index t) {
    return hstack(system.design[t], system.has_obs_shocks ? direct[t] : Real::zeros(p, k));
  });
  result.obs_shock_loading = {Real(0, 0)};
  result.has_obs_shocks = false;
  result.state_intercept = widened(system.state_intercept, 1, n + k);
  result.directions = widened(system.directions, n + k, system.directions.stacked.cols());
  if (system.has_initial_moments) {  // A first state that is given owes nothing to e[0].
    result.initial_mean = widened(system.initial_mean, 1, n + k);
    result.initial_cov = widened(system.initial_cov, n + k, n + k);
    result.initial_cov[0].block(n, n, k, k).diagonal().fill(1);
  }
  return result;
}

}  // namespace tsjax
