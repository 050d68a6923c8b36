#include "steady_state.h"

namespace tsjax {
namespace {

// The formula cancels terms of the size of J^N squared, so J may grow this much over the sample.
constexpr double kMaxGrowth = 20;
// A determinant that has lost all its digits is not excused by a long sample.
constexpr double kMostDilution = 1000;
// The estimated errors at which a result stands, and at which no better fixed point is looked for.
const double kAcceptable = std::pow(kEpsilon, 0.52), kBeyondDoubt = std::pow(kEpsilon, 0.7);

// The merges that build `count` periods from one, by its binary digits: true where the total so far
// is doubled, and false where one period is put before it.
std::vector<bool> merges(Index count) {
  std::vector<bool> doubles;
  for (int digit = 62 - __builtin_clzll(count); digit >= 0; --digit) {
    doubles.push_back(true);
    if (count >> digit & 1) doubles.push_back(false);
  }
  return doubles;
}

}  // namespace

// Where the series may reveal the shocks, the known fixed point is simply tried, since the estimate
// of the error also shows if it is the wrong one.
SteadyState::SteadyState(const Problem<double>& problem, Stretch stretch, Index whole,
                         const Start<double>& start)
    : problem_(problem), equation_(problem.at(0)), stretch_(stretch), whole_(whole), start_(start) {
  double error = problem.may_reveal ? evaluate(problem.revealed_cov) : kInfinity;
  if (!(error < kBeyondDoubt)) {
    const double margin = std::pow(kMaxGrowth, 1.0 / whole) - 1;
    const auto [cov, found] = find_fixed_point(equation_, problem.revealed_cov, margin);
    error = found == Status::kOk ? evaluate(cov) : kInfinity;
  }
  status = require(error < kAcceptable, Status::kNoSteadyFilter);
}

// The closed form at the gain that belongs to `cov`. Returns its estimated relative error.
double SteadyState::evaluate(const Real& cov) {
  const Index periods = stretch_.count, n = problem_.states();
  cov_ = cov;
  step_ = equation_.step(cov);
  const Real scale = maximum(deviations(cov), deviations(equation_.state_cov()));
  if (!is_resolved(equation_, step_, scale)) return kInfinity;
  design_ = equation_.whitened_design(step_);
  loop_ = plus_product(equation_.transition(), -1, step_.gain.t(), design_);
  double_up({loop_.t().copy(), design_.t() * design_});
  const Real& information = levels_.back().information;

  y_ = problem_.y.row_range(stretch_.first, periods) * step_.whitener.t();
  drive_ = plus_product(problem_.intercepts.row_range(stretch_.first, periods), 1, y_, step_.gain);
  const Real path = predictions(start_.mean), errors = innovations(path);
  last_mean_ = path.row(periods).copy();
  const Real pull = smoothing_path(errors, Real::zeros(1, n)).row(0);

  const Real gap = start_.cov - cov;
  const auto [inverse, pivots] = invert(plus_product(Real::identity(n), 1, gap, information));
  const Real first_cov = inverse * gap, first_mean = pull * first_cov.t();
  first_ = {first_mean, first_cov, pull * inverse, inverse};
  const double squares = sum_of_squares(errors), explained = dot(pull, first_mean);
  const double log_scale = -problem_.series() * kLogSqrt2Pi - log_product(step_.stds);
  loglik = periods * log_scale - (squares - explained + log_product(pivots)) / 2;
  if (!std::isfinite(loglik)) return kInfinity;

  Level whole = levels_.back();
  for (Index count = periods; count < whole_; count *= 2) whole = merged(whole, whole);
  const Real whole_inverse =
      periods == whole_ ? inverse
                        : invert(plus_product(Real::identity(n), 1, gap, whole.information)).matrix;
  const double condition = determinant_condition(gap, whole.information, whole_inverse);
  const double size = std::abs(loglik) + periods * problem_.series();
  const double rounding = (squares + condition * std::abs(explained)) / size +
                          condition / std::min(size, kMostDilution);
  // R S is the relative change in variance that R would cause, so it needs no scaling.
  const double ignored_noise = absolute_dot(step_.next_cov - cov, information);
  // R may round to exactly zero, and a closed loop that explodes magnifies rounding all the same.
  const double growth = dot(times_entries(scale, scale), whole.information.diagonal());
  return kEpsilon * (rounding + growth) + ignored_noise;
}

// a[t+1] = J a[t] + drive[t], for each period and the one after.
Real SteadyState::predictions(const Real& first) const {
  const Real path = vstack(first, drive_);
  recur(path.span(), levels_[0].power.span());
  return path;
}

Real SteadyState::innovations(const Real& predictions) const {
  return plus_product(y_, -1, predictions.row_range(0, stretch_.count), design_.t());
}

// r[t] = W' innovation[t] + J' r[t+1], for each period and the one after.
Real SteadyState::smoothing_path(const Real& innovations, const Real& last) const {
  const Real path(stretch_.count + 1, problem_.states());
  path.row_range(0, stretch_.count).assign_product(nullptr, 1, innovations, design_);
  path.row(stretch_.count).assign(last);
  recur(path.reversed().span(), loop_.span());
  return path;
}

// Two adjacent stretches merge as A = A2 A1 and S = S1 + A1' S2 A1.
SteadyState::Level SteadyState::merged(const Level& one, const Level& two) {
  const Real seen = one.power * two.information;
  return {one.power * two.power, plus_product(one.information, 1, seen, one.power.t())};
}

void SteadyState::double_up(const Level& unit) {
  levels_ = {unit};
  for (const bool doubles : merges(stretch_.count)) {
    levels_.push_back(merged(doubles ? levels_.back() : unit, levels_.back()));
  }
}

// The transpose of `_merge_with_change` in filters/information.py, from the last merge to the
// first.
SteadyState::LevelGradient SteadyState::pull_back_doubling(LevelGradient by_total) const {
  const Real zero = Real::zeros(problem_.states(), problem_.states());
  const LevelGradient by_unit{zero.copy(), zero.copy(), zero.copy()};
  const auto add = [](const LevelGradient& to, const LevelGradient& more) {
    to.power += more.power;
    to.information += more.information;
    to.noise += more.noise;
  };
  const std::vector<bool> doubles = merges(stretch_.count);
  double by_log_det = -0.5;  // of the log determinant that the noise adds
  for (Index i = doubles.size() - 1; i >= 0; --i) {
    const Level &two = levels_[i], &one = doubles[i] ? two : levels_[0];
    const Real later = two.power.t().copy(), seen = one.power * two.information;
    const Real by_seen = by_total.information * seen;
    const Real by_through = plus_product(by_seen, 1, by_total.power, later);
    const Real by_noise = plus_product(by_log_det * two.information, -1, seen.t(), by_through);
    by_noise.add_product(1, two.power * by_total.noise, later);
    const LevelGradient by_one{by_through + by_seen, by_total.information, by_noise};
    by_total = {one.power.t() * by_total.power, one.power.t() * (by_total.information * one.power),
                by_total.noise};
    add(doubles[i] ? by_total : by_unit, by_one);
    if (doubles[i]) by_log_det *= 2;
  }
  add(by_unit, by_total);
  return by_unit;
}

Start<double> SteadyState::end() const {
  const Real& power = levels_.back().power;
  return {plus_product(last_mean_, 1, first_.mean, power),
          cov_ + symmetrized(power.t() * (first_.cov * power)), Real(0, problem_.states())};
}

// The gain is held fixed, and the Riccati residual R moves instead. The sum of squares is a minimum
// over the first state, so it is differentiated with that held at its smoothed value.
Start<double> SteadyState::pull_back(const Start<double>* by_end,
                                     const ProblemGradient<double>& gradient) const {
  const Index periods = stretch_.count, n = problem_.states();
  const auto& [power, information] = levels_.back();
  FirstState first = first_;
  Real curvature = information * first.retained, last_r = Real::zeros(1, n);
  LevelGradient by_total{Real::zeros(n, n), {}, Real::zeros(n, n)};
  if (by_end) {  // Later data start the smoother at some r and N other than zero.
    last_r = by_end->mean;
    const Real last_n = plus_product(-2 * by_end->cov, 1, last_r.t(), last_r);
    const Real carried = power * last_n, r = last_r * power.t(), first_n = carried * power.t();
    by_total = {-1 * (first.cov * carried), {}, -0.5 * last_n};
    curvature.add_product(1, first.retained.t(), first_n * first.retained);
    first = {plus_product(first.mean, 1, r, first.cov.t()),
             plus_product(first.cov, -1, first.cov * first_n, first.cov),
             plus_product(first.slope, 1, r, first.retained), first.retained};
  }
  by_total.information = -0.5 * symmetrized(first.cov);
  const LevelGradient by_unit = pull_back_doubling(by_total);

  const Real path = predictions(start_.mean + first.mean), errors = innovations(path);
  const Real adjoint = smoothing_path(errors, last_r).row_range(1, periods);
  const Real by_residual = plus_symmetric(symmetrized(by_unit.noise), 0.5, adjoint.t(), adjoint);

  // Every period takes the same step, so one adjoint serves all, with the periods as its means.
  // J' and -W' are what that step makes of the identity's rows, when there are no data.
  const Real on_identity = -1 * design_.t();
  const StepGradient<double> back = pull_back_step(
      equation_, {vstack(path.row_range(0, periods), Real::identity(n)), cov_}, step_,
      vstack(errors, on_identity), vstack(-1 * errors, 2 * (by_unit.information * on_identity)),
      {vstack(adjoint, by_unit.power), by_residual}, periods, gradient.equations[0]);
  gradient.intercepts.row_range(stretch_.first, periods) += adjoint;
  gradient.y.row_range(stretch_.first, periods) += back.errors.row_range(0, periods);
  const Real by_gap = 0.5 * plus_product(-1 * curvature, 1, first.slope.t(), first.slope);
  return {first.slope, symmetrized(by_gap), Real(0, n)};
}

}  // namespace tsjax
