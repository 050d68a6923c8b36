// The Kalman filter on a stretch of periods, with any gaps and any start, and its adjoint.
#pragma once

#include "regression.h"
#include "univariate.h"

namespace tsjax {

// Rows of a chirp, which is as good as white noise and needs no key. They repeat after the last.
Real chirp(Index periods, Index states);

// What the filter did in one period.
template <class S>
struct Record {
  State<S> state;  // Its means are laid out like the columns of `Innovations`.
  Step<S> step;
};

// What to keep of a run: nothing, enough for `pull_back`, or every period's record.
enum class Keep { kNothing, kCheckpoints, kRecords };

template <class S>
class Kalman {
 public:
  Kalman(const Problem<S>& problem, Stretch stretch, const Start<S>& start, Keep keep)
      : problem_(problem),
        stretch_(stretch),
        chirp_(chirp(stretch.count, problem.states())),
        span_(keep == Keep::kCheckpoints ? periods_between_checkpoints() : stretch.count) {
    const Index n = problem.states(), p = problem.series(), free = start.free.rows();
    innovations = {Matrix<S>(stretch.count * p, free + 2), Matrix<S>(stretch.count, p),
                   Real(1, stretch.count * p)};
    innovations.observed = sum(problem.seen.row_range(stretch.first, stretch.count));
    last = {padded(vstack(start.mean, start.free), free + 2, n), start.cov};
    const Real scales = Real::zeros(3, n);
    if (keep != Keep::kNothing) records.reserve(std::min(span_, stretch.count));
    if constexpr (!kIsDual<S>) {
      if (keep == Keep::kNothing && Univariate::suits(problem))
        univariate_.emplace(problem, free + 2);
    }
    for (Index i = 0; i < stretch.count; ++i) {
      if (keep == Keep::kCheckpoints && i % span_ == 0) {
        checkpoints_.push_back(last);
        records.clear();
      }
      Record<S> record = advance(i, last);
      appraise(i, record, scales);
      if (keep != Keep::kNothing) records.push_back(std::move(record));
    }
    regression = Regression<S>(problem, innovations);
  }

  // The state that follows the stretch, with what the data say about d taken into it.
  Start<S> end() const {
    const auto [mean, cov] = regression.estimate.moments_of(last.means, last.cov);
    return {mean, cov, Matrix<S>(0, problem_.states())};
  }

  // Adds the gradient of the likelihood, plus something whose gradient in `end()` is given, to
  // `gradient`. Returns that in the start. It uses up the records.
  Start<S> pull_back(const Start<S>& by_end, const ProblemGradient<S>& gradient) {
    const Index p = problem_.series(), free = innovations.free();
    const Estimate<S>& estimate = regression.estimate;
    const Matrix<S> slopes = last.means.row_range(1, free), weighted = slopes * by_end.cov;
    const Matrix<S> by_values =
        regression.pull_back({by_end.mean * slopes.t(), weighted * slopes.t()});
    const Matrix<S> by_slopes = plus_product(estimate.mean.t() * by_end.mean, 2, estimate.root.t(),
                                             estimate.root * weighted);
    State<S> by_state{vstack(by_end.mean, by_slopes), by_end.cov};
    for (Index i = stretch_.count - 1; i >= 0; --i) {
      if (records.empty()) replay(i / span_);
      const Index t = stretch_.first + i;
      const auto& [state, step] = records.back();
      gradient.intercepts.row(t) += by_state.means.row(0);
      const StepGradient<S> back =
          pull_back_step(problem_.at(t), {state.means.row_range(0, free + 1), state.cov}, step,
                         values_at(i).col_range(0, free + 1).t(), by_values.col_range(i * p, p),
                         by_state, 1, gradient.equations[problem_.place(t)]);
      gradient.y.row(t) += back.errors.row(0);
      by_state = back.state;
      records.pop_back();
    }
    return {by_state.means.row(0), by_state.cov, by_state.means.row_range(1, free)};
  }

  // The innovations of the stretch's i-th period.
  Matrix<S> values_at(Index i) const {
    return innovations.values.row_range(i * problem_.series(), problem_.series());
  }

  Innovations<S> innovations;
  Regression<S> regression;
  State<S> last;  // for the period after the stretch
  std::vector<Record<S>> records;

 private:
  // A gradient of a long sample redoes its steps, so that the records stay about this large.
  Index periods_between_checkpoints() const {
    const Index size = whole_vectors(problem_.states() + problem_.series()) + 8;
    return std::max<Index>(Index{1 << 20} / (size * size), std::sqrt(stretch_.count) + 1);
  }

  // Observes the stretch's i-th period, and moves `state` on to the next.
  Record<S> advance(Index i, State<S>& state) {
    const Index t = stretch_.first + i, columns = state.means.rows();
    auto [next, step] = observe(t, state, values_at(i));
    for (Index j = 0; j < problem_.series(); ++j) innovations.stds.set(i, j, step.stds(0, j));
    const Real& scale = problem_.typical_stds();
    for (Index j = 0, phase = i % chirp_.rows(); j < problem_.states(); ++j) {
      next.means.add(0, j, problem_.intercepts(t, j));
      next.means.add(columns - 1, j, scale(0, j) * chirp_(phase, j));
    }
    return {std::exchange(state, std::move(next)), std::move(step)};
  }

  // Writes period t's innovations to `values`. Returns the next state, but for its intercept.
  std::pair<State<S>, Step<S>> observe(Index t, const State<S>& state,
                                       const Matrix<S>& values) const {
    if constexpr (!kIsDual<S>) {
      if (univariate_) return univariate_->observe(t, state, values);
    }
    const Index n = problem_.states(), p = problem_.series(), columns = state.means.rows();
    const Equation<S>& equation = problem_.at(t);
    Step<S> step = equation.step(state.cov, &problem_.seen.span()(t, 0));
    const Matrix<S> ahead = state.means * equation.map.transposed(), errors(p, columns);
    for (Index j = 0; j < p; ++j) {
      errors.set(j, 0, problem_.y(t, j) - ahead(0, n + j));
      for (Index c = 1; c < columns; ++c) errors.set(j, c, -ahead(c, n + j));
    }
    values.assign_product(nullptr, 1, step.whitener, errors);
    State<S> next{plus_product(ahead.col_range(0, n), 1, values.t(), step.gain), step.next_cov};
    return {std::move(next), std::move(step)};
  }

  // A variance that should be zero keeps the rounding error of the largest value it has had. One
  // that shouldn't is judged by recent values, and by the probe: with an explosive closed loop, old
  // errors grow. The rows of `scales` hold the recent, the largest and the last state deviations.
  void appraise(Index i, const Record<S>& record, const Real& scales) {
    constexpr double kProbeMargin = 256;  // The terms that are rounded may dwarf the probe.
    const Index t = stretch_.first + i, p = problem_.series();
    for (Index j = 0; j < problem_.states(); ++j) {
      const double now = std::sqrt(std::abs(value_of(record.state.cov(j, j))));
      scales.set(0, j, larger(now, scales(2, j)));
      scales.set(1, j, larger(now, scales(1, j)));
      scales.set(2, j, now);
    }
    const Real sizes = problem_.at(t).series_scale(scales.row_range(0, 2));
    for (Index j = 0; j < p; ++j) {
      const double weight = problem_.seen(t, j) / value_of(record.step.stds(0, j));
      const double recent = weight * sizes(0, j), ever = weight * sizes(1, j);
      const double probe = value_of(innovations.values(i * p + j, innovations.free() + 1));
      innovations.resolved &= kResolution * kEpsilon * ever * ever < 1;
      innovations.rounding.set(0, i * p + j,
                               kEpsilon * (recent * recent + kProbeMargin * probe * probe));
    }
  }

  void replay(Index checkpoint) {
    State<S> state = checkpoints_[checkpoint];
    for (Index i = checkpoint * span_; i < (checkpoint + 1) * span_; ++i) {
      records.push_back(advance(i, state));
    }
  }

  const Problem<S>& problem_;
  Stretch stretch_;
  Real chirp_;
  Index span_;  // periods between checkpoints
  std::vector<State<S>> checkpoints_;
  std::optional<Univariate> univariate_;  // if no one needs the steps
};

extern template class Kalman<double>;
extern template class Kalman<Dual>;

}  // namespace tsjax
