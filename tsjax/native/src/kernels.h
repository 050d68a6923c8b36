// The kernels. Each reads a call's operands and options, and writes its results.
#pragma once

#include "call.h"
#include "system.h"

namespace tsjax::kernels {

// equation_kernels.cc
void invert(const Call& call);
void whiten(const Call& call);
void is_stable(const Call& call);
void stein(const Call& call);
void riccati(const Call& call);
void quadratic(const Call& call);
void quadratic_change(const Call& call);
void quadratic_change_adjoint(const Call& call);

// likelihood_kernels.cc
void loglik(const Call& call);
void score(const Call& call);
void score_tangent(const Call& call);
void terms(const Call& call);
void terms_tangent(const Call& call);

// state_kernels.cc
void filter(const Call& call);
void forecast(const Call& call);
void smooth(const Call& call);

// The operands and the options of a system, as filters/native_calls.py lays them out. The first two
// options are the kernel's own. What varies must cover the data and `horizon` more periods.
template <class S>
System<S> read_system(const Call& call, Index horizon = 0) {
  constexpr Index kAny = Call::kAny;
  const auto last_axis = [&](Index place) {
    check(!call.operand(place).shape.empty(), "an operand has no axis");
    return call.operand(place).shape.back();
  };
  System<S> system;
  system.y = {call.read<S>(10, {kAny, kAny}), 1, true};
  const Index n = last_axis(0), k = last_axis(1), p = last_axis(10), directions = last_axis(9);
  check(system.observed_periods() > 0, "there are no periods");
  system.start = static_cast<StartKind>(call.option(2, 3));
  system.lagged = call.option(3, n);
  system.independent_errors = call.option(4, 1);
  system.has_obs_shocks = call.option(5, 1);
  system.has_initial_moments = call.option(6, 1);
  system.free_states = call.places(7, call.options.size() - 7, n);
  check(!directions || system.free_states.empty(), "the start is free in two ways");

  const auto read = [&](Index place, Shape shape, bool may_vary, bool is_given = true) {
    if (!is_given) return ByPeriod<S>{call.read<S>(place, {0, 0})};
    const Index rows = shape.size() == 2 ? shape[0] : 1;
    const bool varies = may_vary && call.operand(place).shape.size() > shape.size();
    if (varies) shape.insert(shape.begin(), system.observed_periods() + horizon);
    return ByPeriod<S>{call.read<S>(place, shape), rows, varies, varies ? shape[0] : 1};
  };
  system.transition = read(0, {n, n}, true);
  system.shock_loading = read(1, {n, k}, true);
  system.design = read(2, {p, n}, true);
  system.obs_cov = read(3, {p, p}, !system.independent_errors);
  system.obs_shock_loading = read(4, {p, k}, true, system.has_obs_shocks);
  system.state_intercept = read(5, {n}, true);
  system.obs_intercept = read(6, {p}, true);
  system.initial_mean = read(7, {n}, false, system.has_initial_moments);
  system.initial_cov = read(8, {n, n}, false, system.has_initial_moments);
  system.directions = read(9, {n, directions}, false, directions > 0);
  check(!system.free() == (system.start <= StartKind::kKnown), "the kind of start is wrong");
  return system;
}

}  // namespace tsjax::kernels
