// What was known of the free first states in each period, as in filters/recursive.py.
//
// This is recursive least squares. Each observation's row is rotated into a triangle. Where it
// meets an empty row of that, it reveals a diffuse direction and is spent. Otherwise what is left
// of it is the recursive residual.
#pragma once

#include <numeric>

#include "kalman.h"

namespace tsjax {

// Below this share of its column so far, an entry is rounding.
inline const double kColumnNoise = std::pow(kEpsilon, 0.75);
// Beyond this condition number of the regressors so far, rounding may move an estimate by a
// few millionths of its standard error.
inline const double kWorstCondition = std::pow(kEpsilon, -0.55);

// An estimate that may leave some directions diffuse.
struct Knowledge {
  Estimate<double> estimate;
  Real unseen;           // Each row is such a direction.
  Real norms;            // of the regressors so far
  bool is_lost = false;  // to rounding

  static Knowledge complete(const Estimate<double>& estimate) {
    return {estimate, Real(0, estimate.mean.cols()), Real()};
  }

  // From moments given d. What is undetermined has NaN for its mean, and an infinite variance.
  // What is lost to rounding has NaN for both.
  State<double> resolve(const Real& means, const Real& cov) const {
    const State<double> moments = estimate.moments_of(means, cov);
    if (!unseen.rows() && !is_lost) return moments;
    const Real loadings = means.row_range(1, norms.cols());
    const Real weights =
        entrywise(norms, norms, [](Vector x, Vector) { return x > 0 ? 1 / x : Vector{}; });
    const Real sizes = plus_product(deviations(cov), 1, weights, absolute(loadings));
    const Real exposures = unseen * loadings;
    for (Index i = 0; i < cov.rows(); ++i) {
      bool is_exposed = false;
      for (Index j = 0; j < unseen.rows(); ++j) {
        is_exposed |= std::abs(exposures(j, i)) > kColumnNoise * sizes(0, i) * norms(0, j);
      }
      if (!is_exposed && !(is_lost && !is_zero(loadings.col(i)))) continue;
      moments.means.set(0, i, kNaN);
      moments.cov.row(i).fill(kNaN);
      moments.cov.col(i).fill(kNaN);
      if (!is_lost) moments.cov.set(i, i, kInfinity);
    }
    return moments;
  }
};

template <class S>
class Recursion {
 public:
  // `filter` must cover all the problem's periods.
  Recursion(const Problem<S>& problem, const Kalman<S>& filter)
      : terms(Matrix<S>::zeros(1, problem.periods())),
        residuals(problem.periods(), problem.series()),
        problem_(problem),
        filter_(filter),
        free_(problem.is_diffuse ? filter.innovations.free() : 0),
        triangle_(Matrix<S>::zeros(free_, free_ + 1)),
        row_(1, free_ + 1),
        order_(free_) {
    residuals.fill(kNaN);
    std::iota(order_.begin(), order_.end(), 0);
  }

  // Takes in period t, after all those before it.
  void observe(Index t) {
    const Index p = problem_.series();
    for (Index i = 0; i < p; ++i) {
      if (problem_.seen(t, i) == 0) continue;
      for (Index j = 0; j < free_; ++j)
        row_.set(0, j, -filter_.innovations.values(t * p + i, j + 1));
      // Starting from the final residuals spares a large level from cancelling.
      row_.set(0, free_, filter_.regression.residuals(0, t * p + i));
      const Index known = spent_;
      const S log_std = log(filter_.innovations.stds(t, i) * rotate_in()),
              residual = row_(0, free_);
      terms.add(0, t, -kLogSqrt2Pi - 0.5 * residual * residual);
      if (spent_ == known) {
        terms.add(0, t, -log_std);
        residuals.set(t, i, value_of(residual));
      } else {
        // Only the sum of such terms has a limit that doesn't depend on the units of d. It goes to
        // the period that completes them.
        deferred_ = deferred_ - log_std;
        if (spent_ == free_) terms.add(0, completed_ = t, deferred_);
      }
    }
    if constexpr (kIsDual<S>) {
      // Where any change would reveal a direction sooner, only the terms' sum has a derivative.
      if (free_ && t == problem_.periods() - 1) {
        terms.add(0, completed_, {0, filter_.regression.loglik.tangent - sum(terms.tangent())});
      }
    }
  }

  // After the last period. If what was taken for rounding was not, the recursion ends away from the
  // whole regression.
  Status status() const {
    const bool agrees =
        spent_ == free_ && max_abs(triangle_.value().col(free_)) <= std::pow(kEpsilon, 0.2);
    return first_failure(filter_.regression.status, require(agrees, Status::kCollinearStart));
  }

  Knowledge knowledge() const {
    const Estimate<S>& whole = filter_.regression.estimate;
    if (!free_) return Knowledge::complete({whole.mean.value(), whole.root.value()});
    const Real upper = triangle_.value().col_range(0, free_).copy(), norms = column_norms();
    for (Index j = 0; j < free_; ++j) upper.add(j, j, is_empty(j));
    const Real root = invert(upper).matrix.t().copy(), unseen = root.copy();
    const Real mean = plus_product(whole.mean.value(), 1, triangle_.value().col(free_).t(), root);
    for (Index j = 0; j < free_; ++j) (is_empty(j) ? root : unseen).row(j).fill(0);
    const double condition = std::sqrt(sum_of_squares(times_entries(root, norms.repeated(free_))));
    return {{mean, root},
            unseen.row_range(0, spent_ < free_ ? free_ : 0),
            norms,
            !(condition <= kWorstCondition)};
  }

  // Blanks those of period t's residuals that depend on d.
  void lose_residuals(Index t) const {
    for (Index i = 0; i < problem_.series(); ++i) {
      if (!is_zero(filter_.values_at(t).block(i, 1, 1, free_).value())) residuals.set(t, i, kNaN);
    }
  }

  Matrix<S> terms;  // one row: log p(y[t] | y[:t])
  Real residuals;   // [period, series]; NaN where missing or spent

 private:
  bool is_empty(Index j) const { return value_of(triangle_(j, j)) == 0; }

  Real column_norms() const {
    const Real upper = triangle_.value().col_range(0, free_);
    const Real norms = column_sums(times_entries(upper, upper));
    for (Index j = 0; j < free_; ++j) norms.set(0, j, std::sqrt(norms(0, j)));
    return norms;
  }

  // Rotates the row into the triangle. Returns the factor by which d widens its deviation.
  S rotate_in() {
    Real noise;
    if (spent_ < free_) {
      noise = column_norms();
      for (Index j = 0; j < free_; ++j) {
        noise.set(0, j, kColumnNoise * std::hypot(noise(0, j), value_of(row_(0, j))));
      }
    }
    S spread = 1;
    for (Index place = 0; place < free_; ++place) {
      const Index j = order_[place];
      const S old = triangle_(j, j), entry = row_(0, j);
      const bool is_new = is_empty(j);
      if (is_new && !(std::abs(value_of(entry)) > noise(0, j))) {
        row_.set(0, j, entry - S(value_of(entry)));  // Its derivative need not be rounding.
        continue;
      }
      const S length = sqrt(old * old + entry * entry), cos = old / length, sin = entry / length;
      spread = spread * (is_new ? length : length / old);
      if (is_new) std::swap(order_[place], order_[spent_++]);
      const Matrix<S> above = triangle_.row(j);
      const auto rotate = [&](Index k) {
        const S upper = above(0, k), lower = row_(0, k);
        above.set(0, k, cos * upper + sin * lower);
        row_.set(0, k, cos * lower - sin * upper);
      };
      for (Index k = is_new ? spent_ - 1 : place; k < free_; ++k) rotate(order_[k]);
      rotate(free_);
      if (is_new) break;
    }
    return spread;
  }

  const Problem<S>& problem_;
  const Kalman<S>& filter_;
  Index free_, spent_ = 0;
  Matrix<S> triangle_, row_;  // of the regressors, and then the data
  Places order_;  // The columns as they were revealed, in which order `triangle_` is one.
  S deferred_ = 0;
  Index completed_ = 0;  // the period that revealed the last
};

}  // namespace tsjax
