// The distribution of the first state, as in statespace/first_state.py, and its adjoint.
#pragma once

#include "problem.h"
#include "stein.h"

namespace tsjax {

// x[t] = intercept + transition x[t-1] + loading e[t], or the gradient of something in those.
template <class S>
struct Autoregression {
  Matrix<S> transition, loading, intercept;

  Checked<State<S>> stationary_moments() const {
    const Matrix<S> cov = solve_lyapunov(transition, loading * loading.t());
    // Most have no intercept, and are spared a factorisation.
    const Matrix<S> mean = is_zero(intercept) ? intercept : intercept * long_run().t();
    return {{mean, cov}, require(all_finite(cov.value()), Status::kNonstationary)};
  }

  Autoregression pull_back(const State<S>& moments, const State<S>& by_moments) const {
    const Matrix<S> by_intercept = by_moments.means * long_run();
    const Matrix<S> twice_by_noise = 2 * solve_lyapunov(transition.t().copy(), by_moments.cov);
    const Matrix<S> by_transition = twice_by_noise * transition * moments.cov;
    by_transition.add_product(1, by_intercept.t(), moments.means);
    return {by_transition, twice_by_noise * loading, by_intercept};
  }

 private:
  Matrix<S> long_run() const {
    return invert(Matrix<S>::identity(transition.rows()) - transition).matrix;
  }
};

// The mean and variance of x[0], with its diffuse or unknown entries held at zero.
template <class S>
class FirstState {
 public:
  explicit FirstState(const System<S>& system) : system_(system) {
    for (Index i = 0; i < system.lagged; ++i) {
      const Places& free = system.free_states;
      if (std::find(free.begin(), free.end(), i) == free.end()) lagged_.push_back(i);
    }
    if (system.has_initial_moments) {
      const Matrix<S> cov = proper_rows(proper_rows(system.initial_cov[0]).t());
      status = require(is_covariance(cov.value()), Status::kInvalidCovariance);
      moments = {proper_entries(system.initial_mean[0]), symmetrized(cov)};
      return;
    }
    const Matrix<S> transposed = proper_rows(system.transition[0]).t();
    const Matrix<S> intercept = proper_entries(system.state_intercept[0]);
    loading_ = proper_rows(system.shock_loading[0]);
    onward_ = rows_at(transposed, lagged_);
    before_ = {rows_at(onward_.t(), lagged_), rows_at(loading_, lagged_),
               rows_at(intercept.t(), lagged_).t().copy()};
    const auto [earlier, settled] = before_.stationary_moments();
    earlier_ = earlier;
    moments = {plus_product(intercept, 1, earlier.means, onward_),
               plus_symmetric(loading_ * loading_.t(), 1, onward_.t(), earlier.cov * onward_)};
    // A state that is fed by a diffuse one has no stationary distribution.
    const bool is_closed = is_zero(rows_at(transposed.value(), system.free_states));
    status = first_failure(settled, require(is_closed, Status::kNonstationary));
  }

  void pull_back(const State<S>& by_moments, const System<S>& gradient) const {
    const auto& [by_mean, by_cov] = by_moments;
    if (system_.has_initial_moments) {
      gradient.initial_mean[0] += proper_entries(by_mean);
      gradient.initial_cov[0] += proper_rows(proper_rows(by_cov).t());
      return;
    }
    const Matrix<S> spread = onward_ * by_cov;
    const Autoregression<S> by_before =
        before_.pull_back(earlier_, {by_mean * onward_.t(), symmetrized(spread * onward_.t())});
    const Matrix<S> by_onward = plus_product(earlier_.means.t() * by_mean, 2, earlier_.cov, spread);
    const Matrix<S> by_loading = 2 * (by_cov * loading_), by_intercept = by_mean.copy();
    add_at_rows(by_onward.t(), lagged_, by_before.transition);
    add_at_rows(by_loading, lagged_, by_before.loading);
    add_at_rows(by_intercept.t(), lagged_, by_before.intercept.t());
    add_at_rows(gradient.transition[0].t(), lagged_, proper_entries(by_onward));
    gradient.shock_loading[0] += proper_rows(by_loading);
    gradient.state_intercept[0] += proper_entries(by_intercept);
  }

  State<S> moments;
  Status status;

 private:
  Matrix<S> proper_rows(const Matrix<S>& matrix) const {
    const Matrix<S> result = matrix.copy();
    for (const Index i : system_.free_states) result.row(i).fill(0);
    return result;
  }
  Matrix<S> proper_entries(const Matrix<S>& rows) const { return proper_rows(rows.t()).t().copy(); }

  const System<S>& system_;
  Places lagged_;               // the lagged states that are not free
  Matrix<S> onward_, loading_;  // x[0] on those, transposed; and on e[0]
  Autoregression<S> before_;    // of those
  State<S> earlier_;            // their stationary moments
};

}  // namespace tsjax
