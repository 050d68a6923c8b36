#include "likelihood.h"

#include "collapsed.h"
#include "pairs.h"
#include "pose.h"
#include "recursion.h"
#include "steady_state.h"

namespace tsjax {
namespace {

// The gaps in the data.
struct Gaps {
  Index periods = 1;          // up to the last observation. Padding beyond it costs nothing.
  Stretch complete = {0, 0};  // the longest without a gap

  explicit Gaps(const Real& y) {
    for (Index t = 0, run = 0; t < y.rows(); ++t) {
      Index missing = 0;
      for (Index i = 0; i < y.cols(); ++i) missing += std::isnan(y(t, i));
      if (missing < y.cols()) periods = t + 1;
      run = missing || !y.cols() ? 0 : run + 1;
      if (run > complete.count) complete = {t + 1 - run, run};
    }
  }
};

// The periods for the augmented steady-state filter; none if it doesn't apply, or wouldn't pay.
template <class S>
Stretch steady_stretch(const System<S>& system, const Gaps& gaps) {
  // Twice the periods that it takes to resolve a diffuse start leave it well conditioned.
  const Index resolving = 2 * system.free();
  const Stretch stretch{gaps.complete.first + resolving, gaps.complete.count - resolving};
  const bool applies =
      !kIsDual<S> && system.has_constant_matrices() && system.start != StartKind::kUnknown;
  return applies && 4 * stretch.count >= gaps.periods ? stretch : Stretch{0, 0};
}

// Whether the collapsed filter applies, and saves much on the others.
template <class S>
bool is_wide(const System<S>& system, Method method, Index steady_periods, Index periods) {
  const bool is_plain = system.independent_errors && !system.has_obs_shocks && !system.free();
  const bool is_gain_faster = 32 * (periods - steady_periods) <= periods && system.states() > 8;
  return method == Method::kAuto && is_plain && !is_gain_faster &&
         system.series() >= std::max<Index>(2 * system.states(), 16);
}

template <class S>
Form smallest_state(const System<S>& system) {
  return system.start == StartKind::kStationary ? Form::kLaggedState : Form::kCurrentState;
}

// Whether the series can be taken one at a time, on a state that is no larger for it.
template <class S>
bool is_univariate(const System<S>& system) {
  return !kIsDual<S> && system.independent_errors && !system.has_obs_shocks &&
         system.has_constant_matrices() && system.lagged == system.states() &&
         system.series() >= Univariate::kFewestSeries;
}

template <class S>
Keep kept_for(const ProblemGradient<S>* gradient) {
  return gradient ? Keep::kCheckpoints : Keep::kNothing;
}

// Each of these adds to the gradient, if there is one, and only if it succeeds.

template <class S>
void add_to_start(const ProblemGradient<S>& gradient, const Start<S>& by_start) {
  gradient.start.mean += by_start.mean;
  gradient.start.cov += by_start.cov;
  gradient.start.free += by_start.free;
}

template <class S>
Checked<S> by_kalman(const Problem<S>& problem, Index periods, const ProblemGradient<S>* gradient) {
  Kalman<S> filter(problem, {0, periods}, problem.start, kept_for(gradient));
  if (gradient && filter.regression.status == Status::kOk) {
    add_to_start(*gradient, filter.pull_back(Start<S>::zeros(problem.states(), 0), *gradient));
  }
  return {filter.regression.loglik, filter.regression.status};
}

template <class S>
Checked<S> by_collapsing(const Problem<S>& problem, Index periods,
                         const ProblemGradient<S>* gradient) {
  const Collapsed<S> filter(problem, periods, gradient != nullptr);
  if (gradient && filter.status == Status::kOk)
    add_to_start(*gradient, filter.pull_back(*gradient));
  return {filter.loglik, filter.status};
}

// The Kalman filter takes the periods before and after the steady stretch. Those before also
// resolve a diffuse start, so the augmented filter only ever meets a proper one.
Checked<double> by_steady_state(const Problem<double>& problem, Stretch steady,
                                const ProblemGradient<double>* gradient) {
  std::optional<Kalman<double>> head, tail;
  if (steady.first) {
    head.emplace(problem, Stretch{0, steady.first}, problem.start, kept_for(gradient));
    if (head->regression.status != Status::kOk) return {0, head->regression.status};
  }
  double total = head ? head->regression.loglik : 0;
  // A long stretch goes in pieces, each from the last one's end, whose arrays stay in the cache.
  constexpr Index kLongestPiece = 2048;
  const Index count = (steady.count + kLongestPiece - 1) / kLongestPiece;
  std::vector<SteadyState> pieces;
  for (Index i = 0; i < count; ++i) {
    const Index first = i * steady.count / count, last = (i + 1) * steady.count / count;
    const Start<double> start = i ? pieces.back().end() : head ? head->end() : problem.start;
    if (!gradient) pieces.clear();
    pieces.emplace_back(problem, Stretch{steady.first + first, last - first}, steady.count, start);
    if (pieces.back().status != Status::kOk) return {0, pieces.back().status};
    total += pieces.back().loglik;
  }
  if (const Index rest = problem.periods() - steady.end()) {
    tail.emplace(problem, Stretch{steady.end(), rest}, pieces.back().end(), kept_for(gradient));
    if (tail->regression.status != Status::kOk) return {0, tail->regression.status};
    total += tail->regression.loglik;
  }
  if (gradient) {
    std::optional<Start<double>> by_state;
    if (tail) by_state = tail->pull_back(Start<double>::zeros(problem.states(), 0), *gradient);
    for (; !pieces.empty(); pieces.pop_back()) {
      by_state = pieces.back().pull_back(by_state ? &*by_state : nullptr, *gradient);
    }
    add_to_start(*gradient, head ? head->pull_back(*by_state, *gradient) : *by_state);
  }
  return {total, Status::kOk};
}

// How often to pair the periods. A block does best with nearly as many values as there are states,
// and with a dozen at least.
int doublings(const Problem<double>& problem) {
  constexpr Index kLongestBlock = 8;
  const bool is_dense = problem.equations.size() == 1 && !problem.at(0).map.is_sparse();
  if (!is_dense || problem.start.free.rows()) return 0;
  const Index values = std::max<Index>(problem.states() * 2 / 3, 12);
  const Index longest = std::min(
      {kLongestBlock, values / std::max<Index>(problem.series(), 1), problem.periods() / 8});
  return longest < 2 ? 0 : longest < 4 ? 1 : longest < 8 ? 2 : 3;
}

Checked<double> by_blocks(const Problem<double>& problem, int doublings,
                          const ProblemGradient<double>* gradient) {
  if (doublings) {
    const Pairs pairs(problem);
    if (pairs.has_cancelled) return {0, Status::kIllConditioned};
    std::optional<ProblemGradient<double>> by_pairs;
    if (gradient) by_pairs.emplace(pairs.problem);
    const auto result = by_blocks(pairs.problem, doublings - 1, gradient ? &*by_pairs : nullptr);
    if (gradient && result.status == Status::kOk) {
      pairs.pull_back(*by_pairs, *gradient);
      add_to_start(*gradient, by_pairs->start);
    }
    return result;
  }
  Kalman<double> filter(problem, {0, problem.periods()}, problem.start, kept_for(gradient));
  const Regression<double>& whole = filter.regression;
  // A block's variances cancel more than a period's, and the Kalman filter stands ready.
  const double size = std::abs(whole.loglik) + filter.innovations.observed;
  if (whole.status != Status::kOk || !(whole.rounding <= std::pow(kEpsilon, 0.62) * size)) {
    return {0, Status::kIllConditioned};
  }
  if (gradient) {
    add_to_start(*gradient, filter.pull_back(Start<double>::zeros(problem.states(), 0), *gradient));
  }
  return {whole.loglik, Status::kOk};
}

template <class S>
Checked<S> by_fastest(const Problem<S>& problem, Method method, Stretch steady,
                      const ProblemGradient<S>* gradient) {
  Checked<S> result{0, Status::kNoSteadyFilter};
  if constexpr (!kIsDual<S>) {
    // Blocks win unless the steady stretch leaves the Kalman filter fewer steps than they take.
    const int count = method == Method::kAuto ? doublings(problem) : 0;
    const bool leaves_few = (problem.periods() - steady.count) << count <= problem.periods();
    if (method != Method::kKalman && steady.count && leaves_few) {
      result = by_steady_state(problem, steady, gradient);
    } else if (count) {
      result = by_blocks(problem, count, gradient);
    }
  }
  return result.status == Status::kOk ? result : by_kalman(problem, problem.periods(), gradient);
}

template <class S>
Checked<S> in_form(Form form, const System<S>& system, Method method, Index periods, Stretch steady,
                   Index presample, const System<S>* gradient) {
  const Posed<S> posed(system, periods, form);
  if (posed.status != Status::kOk) return {0, posed.status};

  std::optional<ProblemGradient<S>> by_problem;
  if (gradient) by_problem.emplace(posed.problem);
  const ProblemGradient<S>* wanted = gradient ? &*by_problem : nullptr;
  const bool collapses = form == Form::kWide;
  Checked<S> head{0, Status::kOk};
  if (presample) {
    head = (collapses ? by_collapsing<S> : by_kalman<S>)(posed.problem, presample, wanted);
    if (gradient) by_problem->negate();
  }
  const auto [total, filtered] = collapses ? by_collapsing(posed.problem, periods, wanted)
                                           : by_fastest(posed.problem, method, steady, wanted);
  const Status status = first_failure(filtered, head.status);
  if (gradient && status == Status::kOk) posed.pull_back(*by_problem, *gradient);
  return {total - head.value, status};
}

}  // namespace

template <class S>
Checked<S> log_likelihood(const System<S>& system, Method method, Index presample,
                          const System<S>* gradient) {
  const Gaps gaps(system.y.stacked.value());
  const Index periods = std::max(gaps.periods, presample);
  const Stretch steady = steady_stretch(system, gaps);
  if (is_wide(system, method, steady.count, periods)) {
    const auto result = in_form(Form::kWide, system, method, periods, steady, presample, gradient);
    if (result.status == Status::kOk) return result;
  }
  const bool is_by_series = !gradient && !steady.count && is_univariate(system);
  const Form form = is_by_series ? Form::kCurrentState : smallest_state(system);
  return in_form(form, system, method, periods, steady, presample, gradient);
}

template <class S>
Checked<Matrix<S>> log_likelihood_terms(const System<S>& system, Method method) {
  const Index periods = Gaps(system.y.stacked.value()).periods;
  if (is_wide(system, method, 0, periods)) {
    const Posed<S> wide(system, periods, Form::kWide);
    if (wide.status != Status::kOk) return {{}, wide.status};
    const Collapsed<S> filter(wide.problem, periods, false);
    if (filter.status == Status::kOk) {
      return {padded(filter.terms, 1, system.observed_periods()), Status::kOk};
    }
  }
  const Posed<S> posed(system, periods, smallest_state(system));
  if (posed.status != Status::kOk) return {{}, posed.status};
  const Kalman<S> filter(posed.problem, {0, periods}, posed.problem.start, Keep::kNothing);
  Recursion<S> recursion(posed.problem, filter);
  for (Index t = 0; t < periods; ++t) recursion.observe(t);
  return {padded(recursion.terms, 1, system.observed_periods()), recursion.status()};
}

template Checked<double> log_likelihood(const System<double>&, Method, Index,
                                        const System<double>*);
template Checked<Dual> log_likelihood(const System<Dual>&, Method, Index, const System<Dual>*);
template Checked<Matrix<double>> log_likelihood_terms(const System<double>&, Method);
template Checked<Matrix<Dual>> log_likelihood_terms(const System<Dual>&, Method);

}  // namespace tsjax
