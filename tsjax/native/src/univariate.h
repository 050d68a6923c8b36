// A step of the Kalman filter that takes the series one at a time, as in filters/univariate.py.
//
// With independent errors it finds the same innovations as step.h, and factorises nothing:
//
//     f = z P z' + h,   a += P z' (y - z a) / f,   P -= P z' z P / f.
//
// It leaves no whitener or gain, and so serves the likelihood but not its gradient.
#pragma once

#include "problem.h"

namespace tsjax {

class Univariate {
 public:
  // Fewer series go faster in blocks of periods.
  static constexpr Index kFewestSeries = 7;

  static bool suits(const Problem<double>& problem) {
    return problem.has_independent_errors && problem.equations.size() == 1 &&
           problem.series() >= kFewestSeries;
  }

  // For a state with so many means. The first is that of the data, and the others see zeros.
  Univariate(const Problem<double>& problem, Index means)
      : problem_(problem),
        transition_(problem.at(0).transition()),
        state_cov_(problem.at(0).state_cov()),
        design_(problem.at(0).design()),
        variances_(problem.at(0).error_variances),
        moments_(Real::zeros(problem.states(), problem.states() + means)),
        projections_(Real::zeros(2, moments_.cols())) {}

  // Writes period t's innovations to `values`. Returns the next state, but for its intercept, and
  // a step that has only its deviations.
  std::pair<State<double>, Step<double>> observe(Index t, const State<double>& state,
                                                 const Real& values) const {
    const Index n = problem_.states(), p = problem_.series(), means = state.means.rows();
    const Real cov = moments_.col_range(0, n), mean_columns = moments_.col_range(n, means),
               stds(1, p);
    cov.assign(state.cov);
    mean_columns.assign(state.means.t());
    // Each pass over the moments applies one series' update, and projects them on the next series.
    double *pending = &projections_.span()(0, 0), *projection = &projections_.span()(1, 0);
    double precision = 0;
    const Index first_mean = n / kLanes * kLanes;
    const Vector is_data = indicator(first_lanes(n % kLanes + 1) & ~first_lanes(n % kLanes));
    for (Index j = 0; j < p; ++j) {
      if (!(problem_.seen(t, j) > 0)) {
        stds.set(0, j, 1);
        for (Index c = 0; c < means; ++c) values.set(j, c, 0);
        continue;
      }
      const double* const loadings = &design_.span()(j, 0);
      downdate_and_project(moments_.span(), precision, pending, loadings, projection);
      const double variance = variances_(0, j) + dot_of(loadings, projection, n);
      precision = 1 / variance;
      stds.set(0, j, variance > 0 ? std::sqrt(variance) : kNaN);
      // As a whole vector, since the next pass would stall on reading a part that was just written.
      store(projection + first_mean, load(projection + first_mean) - problem_.y(t, j) * is_data);
      for (Index c = 0; c < means; ++c)
        values.set(j, c, -projection[n + c] * stds(0, j) * precision);
      std::swap(pending, projection);
    }
    downdate_and_project(moments_.span(), precision, pending, pending, projection);
    const Real next_cov = transition_.sandwich(cov, &state_cov_).lower.mirrored();
    return {{mean_columns.t() * transition_.transposed(), next_cov}, {{}, stds, {}, {}}};
  }

 private:
  static double dot_of(const double* left, const double* right, Index length) {
    Vector total{};
    for (Index k = 0; k < length; k += kLanes) {
      total += first_lanes(length - k) ? load(left + k) * load(right + k) : Vector{};
    }
    return sum_of_lanes(total);
  }

  const Problem<double>& problem_;
  LinearMap<double> transition_;
  Real state_cov_, design_, variances_;
  Real moments_;      // [P, a'], so that one product gives z P and z a
  Real projections_;  // room for two such products
};

}  // namespace tsjax
