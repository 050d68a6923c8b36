#include "riccati.h"

#include "doubling.h"
#include "stein.h"

namespace tsjax {
namespace {

constexpr int kMaxRestarts = 4;

// A bound on the rounding error in each entry of the step's next covariance.
class Rounding {
 public:
  Rounding(const Equation<double>& equation, const Step<double>& step)
      : equation_(equation),
        transition_sizes_(absolute(equation.transition().t())),
        gain_sizes_(absolute(step.whitener.t() * step.gain)) {}

  Real at(const Real& scale) const {
    const Real size = plus_product(scale, 1, scale, transition_sizes_);
    size.add_product(1, equation_.series_scale(scale), gain_sizes_);
    return (4 * kEpsilon * size).t() * size;
  }

 private:
  const Equation<double>& equation_;
  Real transition_sizes_, gain_sizes_;
};

bool is_within(const Real& errors, const Real& bounds) {
  return !any_of(errors, bounds, [](Vector x, Vector bound) { return !(magnitude(x) <= bound); });
}

// The gap X = P - start obeys X <- R + J (I + X W'W)^-1 X J', with R the residual at `start`.
// With a root on the circle, rounding of the wrong sign in R leaves no solution at all; `lean` then
// aims just to the safe side.
Real double_from(const Real& start, const Equation<double>& equation, const Real& typical_scale,
                 bool lean) {
  const Step<double> step = equation.step(start);
  const Rounding rounding(equation, step);
  const Real least_scale = maximum(typical_scale, deviations(start));
  const auto is_settled = [&](const Real& gap, const Real& increment, double periods) {
    return is_within(increment, (periods / 4) * rounding.at(maximum(least_scale, deviations(gap))));
  };
  const Real residual = step.next_cov - start;
  if (lean) residual.diagonal() += (1.0 / 32) * rounding.at(least_scale).diagonal();
  const Real loop = equation.closed_loop(step), design = equation.whitened_design(step);
  const Real information = design.t() * design;
  return symmetrized(
      start + double_to_fixed_point(residual, loop, -1 * information, loop.t(), is_settled).value);
}

}  // namespace

Real typical_variances(const Real& transition, const Real& state_cov) {
  int doublings = 0;
  while (Index{1} << doublings < transition.rows()) ++doublings;
  return absolute(Stein{transition}.partial_sum(state_cov, doublings).diagonal());
}

bool is_resolved(const Equation<double>& equation, const Step<double>& step, const Real& scale) {
  const Real noise = std::sqrt(kResolution * kEpsilon) * equation.series_scale(scale);
  return !any_of(step.stds, noise, [](Vector deviation, Vector x) { return !(deviation > x); });
}

Checked<Real> find_fixed_point(const Equation<double>& equation, const Real& guess, double margin) {
  if (!all_finite(equation.map.matrix()) || !all_finite(equation.noise)) {
    return {guess, Status::kNotFinite};
  }
  const Index n = equation.states();
  Real cov = guess, variances, least_scale = deviations(equation.state_cov());
  for (int count = 0;; ++count) {
    const Step<double> step = equation.step(cov);
    const Real scale = maximum(least_scale, deviations(cov));
    const bool is_solved = is_within(step.next_cov - cov, Rounding(equation, step).at(scale));
    const bool is_usable = (is_solved || count) && is_resolved(equation, step, scale) &&
                           is_stable((1 / (1 + margin)) * equation.closed_loop(step));
    if (is_usable && is_solved) return {cov, Status::kOk};
    if (count == kMaxRestarts) return {cov, Status::kNoSteadyFilter};

    if (!count) variances = typical_variances(equation.transition(), equation.state_cov());
    const Real wide_start = Real::zeros(n, n);
    for (Index i = 0; i < n; ++i) {
      // States that no shock reaches stay at zero, unless that has failed: they may explode.
      wide_start.set(i, i, variances(0, i) > 0 || !count ? variances(0, i) : 1);
      least_scale.set(0, i, std::sqrt(variances(0, i)));
    }
    cov = double_from(is_usable && count ? cov : wide_start, equation, least_scale, count > 0);
  }
}

}  // namespace tsjax
