// From a system to a filtering problem, as in filters/problem.py; and a gradient back again.
#pragma once

#include "first_state.h"

namespace tsjax {

// The problem's state is the system's x[t], or only the lagged states of x[t-1]. Those may be few,
// but need a stationary start; and this period's shocks then enter both equations.
// A wide problem is on the current state too, but has no square matrix of its series in any period.
enum class Form { kCurrentState, kLaggedState, kWide };

template <class S>
class Posed {
 public:
  // Periods beyond the data are missing. On the current state the system's noises must be
  // independent.
  Posed(const System<S>& system, Index periods, Form form)
      : system_(system), periods_(periods), form_(form) {
    status = system.status();
    if (status != Status::kOk) return;
    problem.equations.reserve(equation_count());
    form == Form::kLaggedState ? on_lagged_state() : on_current_state();
    problem.may_reveal =
        system.shocks() == system.series() && is_zero(system.obs_cov.stacked.value());
  }

  // Adds to `gradient`.
  void pull_back(const ProblemGradient<S>& by_problem, const System<S>& gradient) const {
    const Index rows = std::min(periods_, system_.observed_periods());
    gradient.y.stacked.row_range(0, rows) += by_problem.y.row_range(0, rows);
    add_by_period(gradient.obs_intercept, -1 * by_problem.y);
    const Index n = problem.states(), p = problem.series();
    if (form_ == Form::kWide) gradient.obs_cov[0].diagonal() += by_problem.error_variances;
    for (Index t = 0; form_ != Form::kWide && t < equation_count(); ++t) {
      gradient.obs_cov[t] += system_.as_obs_cov(by_problem.equations[t].noise.block(n, n, p, p));
    }
    form_ == Form::kLaggedState ? from_lagged_state(by_problem, gradient)
                                : from_current_state(by_problem, gradient);
  }

  Problem<S> problem;
  Status status;

 private:
  Index equation_count() const { return system_.has_constant_matrices() ? 1 : periods_; }

  // The period whose transition follows period t's data. That of the last is never used.
  Index next(Index t) const { return std::min(t + 1, periods_ - 1); }

  // Adds a row for each period to the first columns of a vector that may be constant.
  static void add_by_period(const ByPeriod<S>& vector, const Matrix<S>& rows) {
    const Matrix<S> added = vector.varies ? rows : column_sums(rows);
    vector.stacked.block(0, 0, added.rows(), added.cols()) += added;
  }

  void take_data(const Matrix<S>& levels) {
    const Index rows = std::min(periods_, system_.observed_periods()), p = system_.series();
    const Matrix<S> y = system_.y.stacked.row_range(0, rows);
    problem.seen =
        entrywise(y.value(), y.value(), [](Vector x, Vector) { return indicator(x == x); });
    problem.y = y - levels.row_range(0, rows);
    for (int plane = 0; plane < Matrix<S>::kPlanes; ++plane) {
      const auto if_seen = [](Vector x, Vector seen) { return seen > 0 ? x : Vector{}; };
      problem.y.plane(plane).assign(entrywise(problem.y.plane(plane), problem.seen, if_seen));
    }
    if (rows < periods_) {
      problem.seen = padded(problem.seen, periods_, p);
      problem.y = padded(problem.y, periods_, p);
    }
  }

  // What the lagged states of x[t] and then y[t] take from something that moves all of x[t].
  Matrix<S> observed(Index t, const Matrix<S>& on_state) const {
    return vstack(on_state.row_range(0, system_.lagged), system_.design[t] * on_state);
  }

  // The adjoint of `observed`.
  void add_observed(Index t, const Matrix<S>& by_observed, const Matrix<S>& on_state,
                    const Matrix<S>& by_on_state, const Matrix<S>& by_design) const {
    const Matrix<S> by_series = by_observed.row_range(system_.lagged, system_.series());
    by_on_state.row_range(0, system_.lagged) += by_observed.row_range(0, system_.lagged);
    by_on_state.add_product(1, system_.design[t].t(), by_series);
    by_design.add_product(1, by_series, on_state.t());
  }

  Matrix<S> lagged_loading(Index t) const {
    const Matrix<S> loading = observed(t, system_.shock_loading[t]);
    if (system_.has_obs_shocks) {
      loading.row_range(system_.lagged, system_.series()) += system_.obs_shock_loading[t];
    }
    return loading;
  }

  Autoregression<S> lagged_process() const {
    const Index n = system_.lagged;
    return {system_.transition[0].block(0, 0, n, n), system_.shock_loading[0].row_range(0, n),
            system_.state_intercept[0].col_range(0, n)};
  }

  void on_lagged_state() {
    const Index n = system_.lagged, p = system_.series();
    for (Index t = 0; t < equation_count(); ++t) {
      const Matrix<S> loading = lagged_loading(t), noise = loading * loading.t();
      noise.block(n, n, p, p) += system_.as_obs_cov(system_.obs_cov[t]);
      problem.equations.emplace_back(observed(t, system_.transition[t].col_range(0, n)), noise);
    }
    const Matrix<S> intercepts = system_.state_intercept.first(periods_);
    problem.intercepts = intercepts.col_range(0, n);
    Matrix<S> levels = system_.obs_intercept.first(periods_);
    if (!is_zero(system_.state_intercept.stacked)) {
      levels = levels.copy();
      for_each_design([&](Index t, Index count) {
        levels.row_range(t, count).add_product(1, intercepts.row_range(t, count),
                                               system_.design[t].t());
      });
    }
    take_data(levels);
    const auto [moments, settled] = lagged_process().stationary_moments();
    problem.start = {moments.means, moments.cov, Matrix<S>(0, n)};
    problem.revealed_cov = Real::zeros(n, n);
    status = settled;
  }

  // Calls `visit(t, count)` for each run of periods that share a design.
  template <class Visit>
  void for_each_design(Visit visit) const {
    const Index count = system_.design.varies ? 1 : periods_;
    for (Index t = 0; t < periods_; t += count) visit(t, count);
  }

  void from_lagged_state(const ProblemGradient<S>& by_problem, const System<S>& gradient) const {
    const Index n = system_.lagged, p = system_.series();
    for (Index t = 0; t < equation_count(); ++t) {
      const auto& [by_map, by_noise] = by_problem.equations[t];
      const Matrix<S> by_loading = 2 * (by_noise * lagged_loading(t));
      add_observed(t, by_map, system_.transition[t].col_range(0, n),
                   gradient.transition[t].col_range(0, n), gradient.design[t]);
      add_observed(t, by_loading, system_.shock_loading[t], gradient.shock_loading[t],
                   gradient.design[t]);
      if (system_.has_obs_shocks) gradient.obs_shock_loading[t] += by_loading.row_range(n, p);
    }
    add_by_period(gradient.state_intercept, by_problem.intercepts);
    for_each_design([&](Index t, Index count) {
      Matrix<S> by_y = by_problem.y.row_range(t, count);
      if (!system_.state_intercept.varies) by_y = column_sums(by_y);
      const Index first = system_.state_intercept.varies ? t : 0;
      const auto rows = [&](const System<S>& of) {
        return of.state_intercept.stacked.row_range(first, by_y.rows());
      };
      rows(gradient).add_product(-1, by_y, system_.design[t]);
      gradient.design[t].add_product(-1, by_y.t(), rows(system_));
    });
    const Autoregression<S> by_process = lagged_process().pull_back(
        {problem.start.mean, problem.start.cov}, {by_problem.start.mean, by_problem.start.cov});
    gradient.transition[0].block(0, 0, n, n) += by_process.transition;
    gradient.shock_loading[0].row_range(0, n) += by_process.loading;
    gradient.state_intercept[0].col_range(0, n) += by_process.intercept;
  }

  void on_current_state() {
    const Index n = system_.states(), p = system_.series();
    for (Index t = 0; t < equation_count(); ++t) {
      const Matrix<S> loading = system_.shock_loading[next(t)];
      const Matrix<S> map =
          padded(system_.transition[next(t)].col_range(0, system_.lagged), n + p, n);
      map.row_range(n, p).assign(system_.design[t]);
      if (form_ == Form::kWide) {
        problem.equations.emplace_back(map, loading * loading.t(), system_.obs_cov[0].diagonal());
        continue;
      }
      const Matrix<S> noise = padded(loading * loading.t(), n + p, n + p);
      noise.block(n, n, p, p).assign(system_.as_obs_cov(system_.obs_cov[t]));
      problem.equations.emplace_back(map, noise);
    }
    problem.intercepts = system_.state_intercept.first(periods_);
    if (system_.state_intercept.varies) {
      problem.intercepts = vstack(problem.intercepts.row_range(1, periods_ - 1),
                                  problem.intercepts.row(periods_ - 1));
    }
    take_data(system_.obs_intercept.first(periods_));
    first_.emplace(system_);
    status = first_->status;
    problem.start = {first_->moments.means, first_->moments.cov.copy(), free_directions()};
    problem.has_independent_errors = system_.independent_errors;
    problem.is_diffuse = system_.start == StartKind::kDiffuse;
    problem.revealed_cov = problem.equations[0].state_cov().value();
    if (problem.is_diffuse) add_typical_variance();
  }

  Matrix<S> free_directions() const {
    if (system_.directions.stacked.cols()) return system_.directions[0].t().copy();
    return rows_at(Matrix<S>::identity(system_.states()), system_.free_states);
  }

  // A finite variance on top of an infinite one changes nothing. But without it, a series that has
  // no noise would be known exactly once d is given. It moves no state by more than is typical.
  void add_typical_variance() {
    const Matrix<S>& free = problem.start.free;
    const Matrix<S> scaled = free.copy();
    for (Index j = 0; j < free.rows(); ++j) {
      const Real direction = free.row(j).value();
      const double least_move = 1e-3 * max_abs(direction);
      double size = kInfinity;
      for (Index i = 0; i < free.cols(); ++i) {
        const double move = std::abs(direction(0, i));
        if (move > least_move) size = std::min(size, problem.typical_stds()(0, i) / move);
      }
      scaled.row(j).assign(nullptr, size, free.row(j));
    }
    problem.start.cov.add_product(1, scaled.t(), scaled);
  }

  void from_current_state(const ProblemGradient<S>& by_problem, const System<S>& gradient) const {
    const Index n = system_.states(), p = system_.series(), lagged = system_.lagged;
    for (Index t = 0; t < equation_count(); ++t) {
      const auto& [by_map, by_noise] = by_problem.equations[t];
      gradient.transition[next(t)].col_range(0, lagged) += by_map.block(0, 0, n, lagged);
      gradient.design[t] += by_map.row_range(n, p);
      gradient.shock_loading[next(t)].add_product(2, by_noise.block(0, 0, n, n),
                                                  system_.shock_loading[next(t)]);
    }
    add_by_period(gradient.state_intercept,
                  vstack(Matrix<S>::zeros(1, n), by_problem.intercepts.row_range(0, periods_ - 1)));
    first_->pull_back({by_problem.start.mean, by_problem.start.cov}, gradient);
    if (system_.directions.stacked.cols()) gradient.directions[0] += by_problem.start.free.t();
  }

  const System<S>& system_;
  Index periods_;
  Form form_;
  std::optional<FirstState<S>> first_;
};

}  // namespace tsjax
