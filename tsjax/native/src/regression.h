// de Jong's (1991) treatment of first states d that are diffuse or unknown, as in
// filters/augmented.py, and the checks of filters/innovations.py.
//
// The filter whitens the data and, beside them, their derivatives in d. What is left is the
// regression v = X d + N(0, I).
#pragma once

#include "problem.h"

namespace tsjax {

// Each series given the past and the series before it, with d at zero.
template <class S>
struct Innovations {
  // A row for each period and series. The columns are the data, then the derivatives in d, and last
  // a probe that shows how a disturbance grows. They have unit variance, or are zero if missing.
  Matrix<S> values;
  Matrix<S> stds;        // [period, series]; one where missing
  Real rounding;         // one row: the estimated relative error in each variance
  double observed = 0;   // how many values are not missing
  bool resolved = true;  // whether every variance stands clear of zero

  Index free() const { return values.cols() - 2; }
};

// What some data say about d.
template <class S>
struct Estimate {
  Matrix<S> mean;
  Matrix<S> root;  // Its covariance is root' root, which is zero if d is not random.

  // For something that is linear in d, and laid out like the filter's means: its mean.
  Matrix<S> mean_of(const Matrix<S>& means) const {
    return plus_product(means.row(0), 1, mean, means.row_range(1, mean.cols()));
  }

  // The variance that d adds to it is spread' spread.
  Matrix<S> spread_of(const Matrix<S>& means) const {
    return root * means.row_range(1, mean.cols());
  }

  State<S> moments_of(const Matrix<S>& means, const Matrix<S>& cov) const {
    const Matrix<S> spread = spread_of(means);
    return {mean_of(means), plus_symmetric(cov, 1, spread.t(), spread)};
  }
};

template <class S>
class Regression {
 public:
  Regression() = default;

  Regression(const Problem<S>& problem, const Innovations<S>& innovations)
      : residuals(innovations.values.col(0).t().copy()) {
    const Index free = innovations.free();
    estimate = {Matrix<S>::zeros(1, free), Matrix<S>::zeros(free, free)};
    S log_det = 0;
    bool is_identified = true;
    if (free) {
      // A triangular factor, held constant, does nearly all the work without squaring X's condition
      // number. The Cholesky factor of what is left carries the derivatives.
      const Matrix<S> regressors = -1 * innovations.values.col_range(1, free).t();
      const Real lower = triangularize(regressors.value());
      const auto rough = Matrix<S>::constant(invert(lower.t()).matrix.t());
      const Matrix<S> nearly = rough * regressors;
      const auto [whitener, stds] = whiten(nearly * nearly.t());
      const Matrix<S> root = whitener * rough;
      basis_ = whitener * nearly;
      const Matrix<S> effects = (basis_ * residuals.t()).t();
      residuals.add_product(-1, effects, basis_);
      estimate.mean = effects * root;
      if (problem.is_diffuse) {
        estimate.root = root;
        log_det = log_product(lower.diagonal()) + log_product(stds);
      }
      is_identified = is_full_rank(lower) && !is_seen_through_rounding(problem, regressors.value());
    }
    loglik = -innovations.observed * kLogSqrt2Pi - log_product(innovations.stds) -
             0.5 * dot(residuals, residuals) - log_det;
    const Real squares = times_entries(residuals.value(), residuals.value());
    rounding = sum(innovations.rounding) + dot(innovations.rounding, squares);
    status =
        first_failure(require(is_identified || !innovations.resolved, Status::kUnidentifiedStart),
                      judge(problem, innovations, squares));
  }

  // The gradient in the columns of the innovations but the probe, as rows. It is of the likelihood,
  // plus something whose gradients in the mean and the covariance of d are given.
  Matrix<S> pull_back(const State<S>& by_estimate) const {
    const Index free = estimate.mean.cols();
    if (!free) return -1 * residuals;
    const Matrix<S> cov = estimate.root.t() * estimate.root, weights = estimate.root.t() * basis_;
    const Matrix<S> by_data = plus_product(-1 * residuals, 1, by_estimate.means, weights);
    const Matrix<S> by_slopes = plus_product(weights, 2, cov * by_estimate.cov, weights);
    by_slopes.add_product(1, estimate.mean.t(), by_data);
    by_slopes.add_product(-1, (by_estimate.means * cov).t(), residuals);
    return vstack(by_data, by_slopes);
  }

  Estimate<S> estimate;
  Matrix<S> residuals;  // one row
  S loglik = 0;
  double rounding = 0;  // the estimated error in `loglik`
  Status status = Status::kOk;

 private:
  // A column is distinct if this much of it is its own.
  static double distinct() { return std::pow(kEpsilon, 0.65); }

  static bool is_full_rank(const Real& lower) {
    for (Index i = 0; i < lower.rows(); ++i) {
      if (!(lower(i, i) > distinct() * std::sqrt(sum_of_squares(lower.row(i))))) return false;
    }
    return true;
  }

  // Whether the data barely see some state whose transition has an entry such as sin(pi).
  static bool is_seen_through_rounding(const Problem<S>& problem, const Real& regressors) {
    const double faint = distinct() * max_abs(regressors);
    for (Index j = 0; j < regressors.rows(); ++j) {
      if (!(max_abs(regressors.row(j)) < faint)) continue;
      for (const Equation<S>& equation : problem.equations) {
        const Real onward =
            absolute((problem.start.free.row(j) * equation.transition().t()).value());
        const double dust = 16 * kEpsilon * max_abs(onward);
        const auto is_dust = [=](Vector x, Vector) { return (x > 0) & (x < dust); };
        if (any_of(onward, onward, is_dust)) return true;
      }
    }
    return false;
  }

  static bool has_full_noise(const Problem<S>& problem) {
    for (const Equation<S>& equation : problem.equations) {
      const Real cov = equation.obs_cov().value(),
                 least = std::pow(kEpsilon, 0.25) * deviations(cov);
      if (any_of(whiten(cov).stds, least, [](Vector x, Vector y) { return !(x > y); }))
        return false;
    }
    return true;
  }

  // Whether the likelihood exists, and is more than rounding error.
  Status judge(const Problem<S>& problem, const Innovations<S>& innovations,
               const Real& squares) const {
    if (!innovations.resolved) {
      return has_full_noise(problem) ? Status::kIllConditioned : Status::kStochasticSingularity;
    }
    const double tolerance = std::sqrt(std::sqrt(kEpsilon));
    double size = squares.cols();
    if (rounding <= tolerance * size && std::isfinite(value_of(loglik))) return Status::kOk;
    const Real stds = innovations.stds.value();
    for (Index i = 0; i < squares.cols(); ++i) {
      size += std::abs(std::log(stds(i / stds.cols(), i % stds.cols())) + squares(0, i) / 2);
    }
    return require(std::isfinite(size) && rounding <= tolerance * size, Status::kIllConditioned);
  }

  Matrix<S> basis_;  // orthonormal rows that span the regressors
};

}  // namespace tsjax
