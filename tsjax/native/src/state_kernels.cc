// Filtered states, forecasts and the smoother, as in filters/states.py and filters/smoother.py.
// The results are the fields of `Filtered`, `Forecast` and `Smoothed`, in order.
#include "kernels.h"
#include "pose.h"
#include "recursion.h"

namespace tsjax::kernels {
namespace {

System<double> with_independent_noises(const System<double>& system) {
  return system.has_obs_shocks ? with_shocks_as_states(system) : system;
}

// Two results: a mean and a covariance for each period.
class Moments {
 public:
  Moments(const Call& call, Index place, Index periods, Index size)
      : mean_(call.result(place, {periods, size})),
        cov_(call.result(place + 1, {periods, size, size})),
        size_(size) {}

  // Of the variables from the `first` on.
  void write(Index t, const State<double>& moments, Index first = 0) const {
    mean_.from(t, size_).append(moments.means.col_range(first, size_));
    cov_.from(t, size_ * size_).append(moments.cov.block(first, first, size_, size_));
  }

 private:
  Writer mean_, cov_;
  Index size_;
};

// The series of period t, from the prediction of its state.
State<double> predict_series(const System<double>& system, const Problem<double>& problem, Index t,
                             const State<double>& state, const Knowledge& known) {
  const Real design = problem.at(t).design(), transposed = design.t().copy();
  const Real cov = plus_symmetric(problem.at(t).obs_cov(), 1, design * state.cov, transposed);
  const State<double> series = known.resolve(state.means * transposed, cov);
  series.means += system.obs_intercept[t];
  return series;
}

// One period of the backward pass, in de Jong's form, which inverts no state covariance:
//
//     r[t] = W'v + J' r[t+1],    N[t] = W'W + J' N[t+1] J.
//
// A state predicted as N(a, P) is then N(a + P r, P - P N P) given all the data.
class SmoothedPeriod {
 public:
  // `later` is r[t+1], a row for each of the filter's means, and N[t+1].
  SmoothedPeriod(const Equation<double>& equation, const Record<double>& record, const Real& values,
                 const State<double>& later)
      : loop(equation.closed_loop(record.step)),
        record_(record),
        obs_cov_(equation.obs_cov()),
        design_(equation.whitened_design(record.step)),
        direct_(obs_cov_ * record.step.whitener.t()),
        later_n_(later.cov) {
    const auto& [means, cov] = record.state;
    adjoint = {plus_product(values.t() * design_, 1, later.means, loop),
               plus_symmetric(design_.t() * design_, 1, loop.t(), later.cov * loop)};
    shrinkage = cov * adjoint.cov;
    state = {plus_product(means, 1, adjoint.means, cov), plus_symmetric(cov, -1, shrinkage, cov)};
    errors_ = plus_product(values.t().copy(), -1, later.means, record.step.gain.t()) * direct_.t();
  }

  // design * x[t] + u[t] given d, from its covariances with what the filter sees.
  State<double> observable(const Real& design) const {
    const Real with_state = design * record_.state.cov;
    const Real now = plus_product(direct_, 1, with_state, design_.t());
    const Real later = plus_product(with_state * loop.t(), -1, direct_, record_.step.gain);
    const Real cov = plus_product(obs_cov_, 1, with_state, design.t());
    cov.add_product(-1, now, now.t());
    return {plus_product(errors_, 1, state.means, design.t()),
            plus_symmetric(cov, -1, later * later_n_, later.t())};
  }

  Real loop;              // J
  State<double> adjoint;  // r[t] and N[t]
  Real shrinkage;         // P N
  State<double> state;    // given all the data, and d

 private:
  const Record<double>& record_;
  Real obs_cov_, design_;
  Real direct_;  // the covariance of u[t] with the whitened innovations
  Real later_n_, errors_;
};

}  // namespace

void filter(const Call& call) {
  const System<double> given = read_system<double>(call), system = with_independent_noises(given);
  const Index periods = system.observed_periods(), n = given.states(), p = system.series();
  const Moments filtered(call, 0, periods, n), predicted(call, 2, periods, n);
  const Moments series(call, 4, periods, p);
  const Posed<double> posed(system, periods, Form::kCurrentState);
  const Problem<double>& problem = posed.problem;
  Status status = posed.status;
  if (status == Status::kOk) {
    const Kalman<double> run(problem, {0, periods}, problem.start, Keep::kRecords);
    Recursion<double> recursion(problem, run);
    Knowledge known = recursion.knowledge();
    for (Index t = 0; t < periods; ++t) {
      const auto& [state, step] = run.records[t];
      predicted.write(t, known.resolve(state.means, state.cov));
      series.write(t, predict_series(system, problem, t, state, known));
      recursion.observe(t);
      const bool was_lost = std::exchange(known, recursion.knowledge()).is_lost;
      if (was_lost || known.is_lost) recursion.lose_residuals(t);
      const Real gain = problem.at(t).whitened_design(step) * state.cov;
      filtered.write(t, known.resolve(plus_product(state.means, 1, run.values_at(t).t(), gain),
                                      plus_symmetric(state.cov, -1, gain.t(), gain)));
    }
    call.result(6, {periods, p}).append(recursion.residuals);
    call.result(7, {}).append(run.regression.loglik);
    status = recursion.status();
  }
  call.finish(status);
  if (status != Status::kOk) call.result(7, {}).append(-kInfinity);
}

// Its own option is the horizon.
void forecast(const Call& call) {
  const Index horizon = call.option(0, Index{1} << 40);
  const System<double> given = read_system<double>(call, horizon);
  const System<double> system = with_independent_noises(given);
  const Moments series(call, 0, horizon, system.series()), states(call, 2, horizon, given.states());
  const Index periods = system.observed_periods();
  const Posed<double> posed(system, periods + horizon, Form::kCurrentState);
  if (posed.status != Status::kOk) return call.finish(posed.status);
  const Problem<double>& problem = posed.problem;
  const Kalman<double> past(problem, {0, periods}, problem.start, Keep::kNothing);
  const Knowledge known = Knowledge::complete(past.regression.estimate);
  State<double> state = past.last;
  bool is_finite = true;  // A forecast may overflow where the data's likelihood didn't.
  for (Index t = periods; t < periods + horizon; ++t) {
    const Equation<double>& equation = problem.at(t);
    const State<double> of_states = known.resolve(state.means, state.cov);
    const State<double> of_series = predict_series(system, problem, t, state, known);
    states.write(t - periods, of_states);
    series.write(t - periods, of_series);
    for (const State<double>* each : {&of_states, &of_series}) {
      is_finite = is_finite && all_finite(each->means) && all_finite(each->cov);
    }
    state = {state.means * equation.transition().t(),
             equation.step(state.cov, &problem.seen.span()(t, 0)).next_cov};
    state.means.row(0) += problem.intercepts.row(t);
  }
  call.finish(first_failure(past.regression.status, require(is_finite, Status::kIllConditioned)));
}

void smooth(const Call& call) {
  const System<double> given = read_system<double>(call), system = with_shocks_as_states(given);
  const Index periods = system.observed_periods(), n = given.states(), p = system.series();
  const Moments states(call, 0, periods, n), shocks(call, 3, periods, system.shocks());
  const Moments errors(call, 5, periods, p), series(call, 7, periods, p);
  const Writer lag_covs = call.result(2, {periods - 1, n, n});
  const Posed<double> posed(system, periods, Form::kCurrentState);
  if (posed.status != Status::kOk) return call.finish(posed.status);
  const Problem<double>& problem = posed.problem;
  const Kalman<double> run(problem, {0, periods}, problem.start, Keep::kRecords);
  const Estimate<double>& estimate = run.regression.estimate;
  const auto given_data = [&](const State<double>& x) {
    return estimate.moments_of(x.means, x.cov);
  };

  const Index size = system.states();
  State<double> later{Real::zeros(run.last.means.rows(), size), Real::zeros(size, size)};
  Real later_shrinkage, later_spread;
  for (Index t = periods - 1; t >= 0; --t) {
    const SmoothedPeriod now(problem.at(t), run.records[t], run.values_at(t), later);
    const State<double> state = given_data(now.state);
    states.write(t, state);
    shocks.write(t, state, n);
    errors.write(t, given_data(now.observable(Real::zeros(p, size))));

    const bool is_complete = sum(problem.seen.row(t)) == p;
    const State<double> filled = is_complete ? State<double>{Real::zeros(1, p), Real::zeros(p, p)}
                                             : given_data(now.observable(problem.at(t).design()));
    filled.means += system.obs_intercept[t];
    for (Index i = 0; i < p; ++i) {
      if (problem.seen(t, i) == 0) continue;
      filled.means.set(0, i, system.y.stacked(t, i));
      filled.cov.row(i).fill(0);
      filled.cov.col(i).fill(0);
    }
    series.write(t, filled);

    const Real spread = estimate.spread_of(now.state.means).col_range(0, n);
    if (t + 1 < periods) {
      const Real carried = now.loop * run.records[t].state.cov.col_range(0, n);
      const Real lag_cov = plus_product(carried.row_range(0, n), -1, later_shrinkage, carried);
      lag_cov.add_product(1, later_spread.t(), spread);
      lag_covs.from(t, n * n).append(lag_cov);
    }
    later = now.adjoint;
    later_shrinkage = now.shrinkage.row_range(0, n);
    later_spread = spread;
  }
  call.finish(run.regression.status);
}

}  // namespace tsjax::kernels
