// A problem whose periods are pairs of another's, as in filters/blocked.py.
//
// With many dense states and few series, a period's cost is in T P T'. Stacking two periods' series
// as one observation leaves a system of the same form, which needs that product half as often.
#pragma once

#include "problem.h"

namespace tsjax {

// (x[t+2], y[t], y[t+1]) in terms of x[t]. The matrices must be constant.
class Pairs {
 public:
  // An odd sample gains a period that is missing.
  explicit Pairs(const Problem<double>& single)
      : single_(single), n_(single.states()), p_(single.series()) {
    const Equation<double>& equation = single.at(0);
    onward_ = padded(spaced(equation.map.matrix()), n_ + 2 * p_, n_ + p_);
    onward_.block(n_, n_, p_, p_).diagonal().fill(1);
    const Real later_noise = spaced(spaced(equation.noise).t());
    problem.equations.emplace_back(
        onward_ * equation.map.matrix(),
        plus_symmetric(later_noise, 1, onward_ * equation.noise, onward_.t()));

    const Real intercepts = side_by_side(single.intercepts);
    first_intercepts_ = intercepts.col_range(0, n_).copy();
    const Real shifts = first_intercepts_ * onward_.col_range(0, n_).t();
    problem.intercepts = shifts.col_range(0, n_) + intercepts.col_range(n_, n_);
    problem.seen = side_by_side(single.seen);
    problem.y = side_by_side(single.y) - times_entries(problem.seen, shifts.col_range(n_, 2 * p_));
    problem.start = single.start;

    // The filter judges a variance by the size of its terms, and can't see those that cancel here.
    const Real sizes = equation.series_scale(deviations(equation.state_cov()));
    const Real kept = deviations(problem.at(0).obs_cov()).col_range(p_, p_);
    const double least = std::pow(kEpsilon, 0.15);
    has_cancelled = any_of(kept, sizes, [=](Vector x, Vector size) { return !(x > least * size); });
  }

  // Adds to `gradient`, but for its start.
  void pull_back(const ProblemGradient<double>& by_pairs,
                 const ProblemGradient<double>& gradient) const {
    const Equation<double>& equation = single_.at(0);
    const auto& [by_map, by_noise] = by_pairs.equations[0];
    const Real by_shifts = hstack(by_pairs.intercepts, -1 * by_pairs.y);
    const Real spread = by_noise * onward_;
    const Real by_onward = by_map * equation.transition().t();
    by_onward.add_product(2, spread, equation.noise.col_range(0, n_));
    by_onward.add_product(1, by_shifts.t(), first_intercepts_);
    gradient.equations[0].loading += plus_product(closed_up(by_onward), 1, onward_.t(), by_map);
    gradient.equations[0].noise +=
        plus_symmetric(closed_up(closed_up(by_noise).t()), 1, onward_.t(), spread);
    add_apart(gradient.y, by_pairs.y);
    add_apart(gradient.intercepts,
              hstack(by_shifts * onward_.col_range(0, n_), by_pairs.intercepts));
  }

  Problem<double> problem;
  bool has_cancelled;  // Whether the later series' noise may be mostly rounding.

 private:
  // Rows for (x, y) as those for (x[t+2], y[t], y[t+1]), with zeros for y[t]; and back.
  Real spaced(const Real& rows) const {
    return vstack(padded(rows.row_range(0, n_), n_ + p_, rows.cols()), rows.row_range(n_, p_));
  }
  Real closed_up(const Real& rows) const {
    return vstack(rows.row_range(0, n_), rows.row_range(n_ + p_, p_));
  }

  // Each two rows as one; and back.
  static Real side_by_side(const Real& rows) {
    const Real even = rows.every_other(0);
    return hstack(even, padded(rows.every_other(1), even.rows(), even.cols()));
  }
  static void add_apart(const Real& rows, const Real& pairs) {
    const Index width = rows.cols();
    rows.every_other(0) += pairs.col_range(0, width);
    rows.every_other(1) += pairs.block(0, width, rows.rows() / 2, width);
  }

  const Problem<double>& single_;
  Index n_, p_;
  Real onward_;  // from (x[t+1], y[t]) to (x[t+2], y[t], y[t+1])
  Real first_intercepts_;
};

}  // namespace tsjax
