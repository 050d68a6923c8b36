// What every filter starts from: the equations of step.h, a start, and the data.
#pragma once

#include <optional>

#include "riccati.h"
#include "system.h"

namespace tsjax {

inline constexpr double kLogSqrt2Pi = 0.91893853320467274178;

// A state that is d * free plus a normal vector, where the row d is diffuse or unknown.
template <class S>
struct Start {
  Matrix<S> mean, cov, free;

  static Start zeros(Index states, Index free) {
    return {Matrix<S>::zeros(1, states), Matrix<S>::zeros(states, states),
            Matrix<S>::zeros(free, states)};
  }
};

struct Stretch {
  Index first, count;
  Index end() const { return first + count; }
};

template <class S>
struct Problem {
  std::vector<Equation<S>> equations;  // one, or one for each period
  Matrix<S> intercepts;                // of the next state; a row a period
  Matrix<S> y;                         // less its intercept, and zero where missing
  Real seen;                           // one or zero
  Start<S> start;
  bool is_diffuse = false;  // Whether d is integrated out, and not set to its best fit.
  Real revealed_cov;        // var(x[t]) if y[:t] revealed every past shock
  bool may_reveal = false;
  bool has_independent_errors = false;  // of each other, and of the next state

  Index periods() const { return y.rows(); }
  Index states() const { return equations[0].states(); }
  Index series() const { return y.cols(); }
  Index place(Index t) const { return equations.size() > 1 ? t : 0; }
  const Equation<S>& at(Index t) const { return equations[place(t)]; }

  // The states' typical standard deviations, from the mean of the equations.
  const Real& typical_stds() const {
    if (!typical_stds_) {
      const Real transition = Real::zeros(states(), states()), cov = transition.copy();
      for (const Equation<S>& equation : equations) {
        transition.assign(&transition, 1.0 / equations.size(), equation.transition().value());
        cov.assign(&cov, 1.0 / equations.size(), equation.state_cov().value());
      }
      const Real stds = typical_variances(transition, cov);
      for (Index i = 0; i < states(); ++i) stds.set(0, i, std::sqrt(stds(0, i)));
      typical_stds_ = stds;
    }
    return *typical_stds_;
  }

 private:
  mutable std::optional<Real> typical_stds_;
};

template <class S>
struct ProblemGradient {
  std::vector<EquationGradient<S>> equations;
  Matrix<S> intercepts, y;
  Matrix<S> error_variances;  // where the equations' noise leaves them out
  Start<S> start;

  explicit ProblemGradient(const Problem<S>& problem)
      : intercepts(Matrix<S>::zeros(problem.periods(), problem.states())),
        y(Matrix<S>::zeros(problem.periods(), problem.series())),
        error_variances(Matrix<S>::zeros(1, problem.series())),
        start(Start<S>::zeros(problem.states(), problem.start.free.rows())) {
    const Index n = problem.states(), m = problem.at(0).noise.rows();
    for (std::size_t t = 0; t < problem.equations.size(); ++t) {
      equations.push_back({Matrix<S>::zeros(n + problem.series(), n), Matrix<S>::zeros(m, m)});
    }
  }

  void negate() const {
    const auto flip = [](const auto&... matrices) {
      (matrices.assign(nullptr, -1, matrices), ...);
    };
    flip(intercepts, y, error_variances, start.mean, start.cov, start.free);
    for (const auto& [loading, noise] : equations) flip(loading, noise);
  }
};

}  // namespace tsjax
