// The filter for wide panels with independent errors, as in filters/collapsed.py, and its adjoint.
//
// With weights w = 1 / var(error), a period's update needs only G = Z' diag(w) Z:
//
//     filtered variance = (I + P G)^-1 P,
//
// so its cost is linear in the number of series. The problem must be posed as wide.
#pragma once

#include "problem.h"

namespace tsjax {

template <class S>
class Collapsed {
 public:
  // On the problem's first `periods`.
  Collapsed(const Problem<S>& problem, Index periods, bool keep)
      : terms(1, periods), problem_(problem), precisions_(1, problem.series()) {
    const Index n = problem.states(), p = problem.series();
    const Matrix<S> variances = problem.at(0).error_variances, log_scales(1, p);
    for (Index i = 0; i < p; ++i) {
      precisions_.set(0, i, S(1) / variances(0, i));
      log_scales.set(0, i, kLogSqrt2Pi + 0.5 * log(variances(0, i)));
    }
    // The gradient's error grows with the square of a series' ratio of signal to noise.
    const double loudest = std::pow(kEpsilon, -0.37);
    const auto is_loud = [=](Vector weight, Vector x) { return !(weight * x * x <= loudest); };
    const Matrix<S> unit = Matrix<S>::identity(n);
    double error = 0, size = periods * p;
    State<S> state{problem.start.mean, problem.start.cov};
    Matrix<S> weights, gram;
    S log_scale = 0;
    for (Index t = 0; t < periods; ++t) {
      const Equation<S>& equation = problem.at(t);
      const Matrix<S> design = equation.map.transposed().col_range(n, p);  // Z'
      if (!is_like_last(t)) {
        weights = weights_at(t);
        gram = times_entries(design, weights.repeated(n)) * equation.design();
        log_scale = dot(Matrix<S>::constant(problem.seen.row(t)), log_scales);
      }
      const Matrix<S> widening = plus_product(unit, 1, state.cov, gram);
      const auto [inverse, pivots] = invert(widening);
      const Matrix<S> errors = plus_product(problem.y.row(t), -1, state.means, design);
      const Matrix<S> pull = times_entries(weights, errors) * equation.design() * inverse;
      const Matrix<S> shift = pull * state.cov, residuals = plus_product(errors, -1, shift, design);
      const Matrix<S> weighted = times_entries(weights, residuals);
      const State<S> filtered{state.means + shift, symmetrized(inverse * state.cov)};

      // The two sums add up to the innovation's, and neither cancels when the noise is small.
      const S squares = dot(pull, shift) + dot(weighted, residuals);
      S log_det = log_product(pivots);
      if constexpr (kIsDual<S>) log_det.tangent = dot(inverse.value().t(), widening.tangent());
      terms.set(0, t, -log_scale - 0.5 * (log_det + squares));
      loglik = loglik + terms(0, t);

      const double condition =
          determinant_condition(state.cov.value(), gram.value(), inverse.value());
      error += kEpsilon * (condition + 1) * (1 + value_of(squares));
      size += std::abs(value_of(terms(0, t)));
      if (any_of(weights.value(), deviations(state.cov.value()) * equation.design_sizes, is_loud)) {
        return;
      }
      if (keep) records_.push_back({filtered, inverse, gram, pull, weighted});
      const Matrix<S> onward = equation.map.transposed().col_range(0, n);  // T'
      state = {
          plus_product(problem.intercepts.row(t), 1, filtered.means, onward),
          plus_symmetric(equation.state_cov(), 1, equation.transition(), filtered.cov * onward)};
    }
    const bool is_accurate = std::isfinite(size) && error <= std::sqrt(kEpsilon) * size;
    status = require(is_accurate, Status::kNotCollapsible);
  }

  // Adds to `gradient`, and returns the gradient in the start.
  Start<S> pull_back(const ProblemGradient<S>& gradient) const {
    const Index n = problem_.states(), p = problem_.series();
    Start<S> by_state = Start<S>::zeros(n, 0);
    const Matrix<S>& by_variances = gradient.error_variances;
    const Matrix<S> by_design = Matrix<S>::zeros(n, p);
    // The gradient in G is -curvature, which is summed over each run of periods that share G.
    const Matrix<S> curvature = Matrix<S>::zeros(n, n);
    Matrix<S> weights, design;
    for (Index t = records_.size() - 1, run = 0; t >= 0; --t) {
      const auto& [filtered, inverse, gram, pull, weighted] = records_[t];
      const Equation<S>& equation = problem_.at(t);
      const auto& [by_map, by_noise] = gradient.equations[problem_.place(t)];

      // Through the prediction.
      const Matrix<S> transition = equation.transition(), spread = by_state.cov * transition;
      gradient.intercepts.row(t) += by_state.mean;
      by_noise.block(0, 0, n, n) += by_state.cov;
      by_map.row_range(0, n).add_product(2, spread, filtered.cov);
      by_map.row_range(0, n).add_product(1, by_state.mean.t(), filtered.means);
      const Matrix<S> by_mean = by_state.mean * transition, by_cov = transition.t() * spread;

      // Through the update.
      if (!run++) {
        weights = weights_at(t);
        design = times_entries(equation.map.transposed().col_range(n, p), weights.repeated(n));
      }
      curvature += plus_product(0.5 * filtered.cov, 1, filtered.cov * by_cov, filtered.cov);
      if (!is_like_last(t)) {
        const Matrix<S> bent = curvature * design;
        by_variances +=
            column_sums(times_entries(bent, design)) - 0.5 * std::exchange(run, 0) * weights;
        by_design.assign(&by_design, -2, bent);
        curvature.fill(0);
      }
      const Matrix<S> by_pull = by_mean * filtered.cov;
      const Matrix<S> through_gain = by_pull * design, by_y = through_gain - weighted;
      gradient.y.row(t) += by_y;
      by_variances -= times_entries(weighted, through_gain - 0.5 * weighted);
      by_design.add_product(1, by_pull.t(), weighted);
      by_design.add_product(-1, filtered.means.t(), by_y);
      if (problem_.place(t) == t) {  // No earlier period shares this design.
        by_map.row_range(n, p) += by_design.t();
        by_design.fill(0);
      }
      const Matrix<S> retained = by_mean * inverse;
      const Matrix<S> by_prior = plus_product(-0.5 * gram, 1, inverse.t(), by_cov) * inverse;
      by_prior.add_product(1, (retained + 0.5 * pull).t(), pull);
      by_state = {retained + pull, symmetrized(by_prior), by_state.free};
    }
    return by_state;
  }

  Matrix<S> terms;  // one row
  S loglik = 0;
  Status status = Status::kNotCollapsible;

 private:
  struct Update {
    State<S> filtered;
    Matrix<S> inverse;   // of I + P G
    Matrix<S> gram;      // G
    Matrix<S> pull;      // the slope of the period's log density in the predicted mean
    Matrix<S> weighted;  // w times what the filtered mean leaves of the series
  };

  Matrix<S> weights_at(Index t) const {
    return times_entries(Matrix<S>::constant(problem_.seen.row(t)), precisions_);
  }

  // Whether it has the design and the gaps of the period before.
  bool is_like_last(Index t) const {
    const auto differ = [](Vector x, Vector y) { return x != y; };
    return t && problem_.place(t) == problem_.place(t - 1) &&
           !any_of(problem_.seen.row(t), problem_.seen.row(t - 1), differ);
  }

  const Problem<S>& problem_;
  Matrix<S> precisions_;
  std::vector<Update> records_;
};

}  // namespace tsjax
