// One step of the Kalman filter, and its adjoint.
//
// A period's next state and its series are stacked, and so one linear function of its state:
//
//     (x[t+1], y[t]) = intercept + A x[t] + noise,   A = [T; Z],   var(noise) = [Q, S; S', H].
//
// A step finds their joint covariance, and conditions the first part on the second.
#pragma once

#include "factors.h"
#include "linear_map.h"

namespace tsjax {

// In units where the innovation has unit variance: Z P Z' + H = L L'.
template <class S>
struct Step {
  Matrix<S> whitener;  // L^-1, with zeros for the series that are missing
  Matrix<S> stds;      // diag(L): each series given the ones before it
  Matrix<S> gain;      // K' = L^-1 (T P Z' + S)'
  Matrix<S> next_cov;
};

// The state before its period's data are seen, or the gradient of something in it.
template <class S>
struct State {
  Matrix<S> means;  // A row each: several sets of data may share one covariance.
  Matrix<S> cov;
};

template <class S>
class Equation {
 public:
  Equation(const Matrix<S>& loading, const Matrix<S>& noise)
      : Equation(loading, noise,
                 noise.diagonal().col_range(loading.cols(), loading.rows() - loading.cols())) {}

  // Here `noise` may be Q alone, for a filter that takes no `step`.
  Equation(const Matrix<S>& loading, const Matrix<S>& noise, const Matrix<S>& error_variances)
      : map(loading),
        noise(noise),
        error_variances(error_variances),
        design_sizes(absolute(map.transposed().value().col_range(states(), series()))),
        error_stds_(1, series()) {
    for (Index i = 0; i < series(); ++i) {
      error_stds_.set(0, i, std::sqrt(std::abs(value_of(error_variances(0, i)))));
    }
  }

  Index states() const { return map.matrix().cols(); }
  Index series() const { return map.matrix().rows() - states(); }
  Matrix<S> transition() const { return map.matrix().row_range(0, states()); }
  Matrix<S> design() const { return map.matrix().row_range(states(), series()); }
  Matrix<S> state_cov() const { return noise.block(0, 0, states(), states()); }
  Matrix<S> obs_cov() const { return noise.block(states(), states(), series(), series()); }

  // `seen` is one or zero for each series; null if all are seen.
  Step<S> step(const Matrix<S>& cov, const double* seen = nullptr) const {
    const Index n = states(), p = series();
    const Matrix<S> joint = map.sandwich(cov, &noise).lower;
    auto [whitener, stds] = whiten(joint.block(n, n, p, p), seen);
    Matrix<S> gain = whitener * joint.block(n, 0, p, n);
    Matrix<S> next_cov = plus_symmetric(joint.block(0, 0, n, n), -1, gain.t(), gain);
    return {std::move(whitener), std::move(stds), std::move(gain), std::move(next_cov)};
  }

  // W = L^-1 Z
  Matrix<S> whitened_design(const Step<S>& step) const { return step.whitener * design(); }

  // J = T - K W
  Matrix<S> closed_loop(const Step<S>& step) const {
    return plus_product(transition(), -1, step.gain.t(), whitened_design(step));
  }

  // The size of each series before any cancellation, for each row of sizes of the states.
  Real series_scale(const Real& state_scales) const {
    return plus_product(error_stds_.repeated(state_scales.rows()), 1, state_scales, design_sizes);
  }

  LinearMap<S> map;  // A
  Matrix<S> noise;
  Matrix<S> error_variances;  // diag(H)
  Real design_sizes;          // |Z|'

 private:
  Real error_stds_;
};

// The gradient of something in an `Equation`.
template <class S>
struct EquationGradient {
  Matrix<S> loading, noise;
};

template <class S>
struct StepGradient {
  State<S> state;
  Matrix<S> errors;  // in the errors of prediction, before they are whitened
};

// Carries a gradient back through a step, and adds the equation's part to `by_equation`.
//
// The function may depend on the next state, and on the whitened innovations V, a row for each
// mean, through V V' alone. It also holds -log det(L), `periods` times over.
template <class S>
StepGradient<S> pull_back_step(const Equation<S>& equation, const State<S>& state,
                               const Step<S>& step, const Matrix<S>& innovations,
                               const Matrix<S>& by_innovations, const State<S>& by_next,
                               double periods, const EquationGradient<S>& by_equation) {
  const Index n = equation.states(), p = equation.series();
  const Matrix<S> gain = step.gain.t().copy(), through_gain = by_next.means * gain;
  const Matrix<S> by_errors = (by_innovations + through_gain) * step.whitener;
  const Matrix<S> by_prediction = hstack(by_next.means, -1 * by_errors);

  // The lower blocks of the gradient in the joint covariance, at first in whitened units.
  const Matrix<S> spread = step.gain * by_next.cov;
  const Matrix<S> by_cross = plus_product(spread, -0.5, innovations.t(), by_next.means);
  through_gain.assign(&through_gain, 0.5, by_innovations);
  const Matrix<S> by_variance = plus_product(spread * gain, -1, innovations.t(), through_gain);
  for (Index i = 0; i < p; ++i) by_variance.add(i, i, -periods / 2);
  const Matrix<S> by_joint(n + p, n + p);
  by_joint.block(0, 0, n, n).assign(by_next.cov);
  by_joint.block(n, 0, p, n).assign_product(nullptr, -1, step.whitener.t(), by_cross);
  by_joint.block(n, n, p, p)
      .assign_product(nullptr, 1, step.whitener.t(), symmetrized(by_variance) * step.whitener);
  by_joint.mirrored();

  const auto [half, by_cov] = equation.map.t().sandwich(by_joint);
  by_equation.noise += by_joint;
  by_equation.loading.add_product(2, half, state.cov);
  by_equation.loading.add_product(1, by_prediction.t(), state.means);
  return {{by_prediction * equation.map.matrix(), by_cov.mirrored()}, by_errors};
}

}  // namespace tsjax
