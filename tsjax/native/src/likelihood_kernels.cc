// The kernels of the likelihood. Their own options are the method and the presample.
//
// A failed likelihood is -inf, and all its derivatives are zero.
#include "kernels.h"
#include "likelihood.h"

namespace tsjax::kernels {
namespace {

template <class S>
Method method_for(const Call& call, const System<S>& system) {
  check(!system.has_obs_shocks || system.start == StartKind::kStationary,
        "correlated noises need a stationary start");
  return static_cast<Method>(call.option(0, 2));
}

template <class S>
Checked<S> evaluate(const Call& call, const System<S>& system,
                    const System<S>* gradient = nullptr) {
  const Index presample = call.option(1, system.free() ? 0 : system.observed_periods());
  return log_likelihood(system, method_for(call, system), presample, gradient);
}

// Writes the value and the gradient, or their tangents.
template <class S>
Status write_score(const Call& call) {
  const System<S> system = read_system<S>(call), gradient = system.zeros();
  const auto [value, status] = evaluate(call, system, &gradient);
  const Matrix<S> number(1, 1);
  number.set(0, 0, status == Status::kOk ? value : -kInfinity);
  call.result(0, {}).append(number);
  Index place = 0;
  for (const auto array : System<S>::kArrays) {
    call.result(place + 1, call.operand(place).shape).append((gradient.*array).stacked);
    ++place;
  }
  return status;
}

template <class S>
Status write_terms(const Call& call) {
  const System<S> system = read_system<S>(call);
  const auto [terms, status] = log_likelihood_terms(system, method_for(call, system));
  call.result(0, {system.observed_periods()}).append(terms);
  return status;
}

}  // namespace

void loglik(const Call& call) {
  const auto [value, status] = evaluate(call, read_system<double>(call));
  call.result(0, {}).append(value);
  call.finish(status, -kInfinity);
}

void score(const Call& call) {
  const Status status = write_score<double>(call);
  call.write_integer(call.results.size() - 1, static_cast<std::int32_t>(status));
}

void score_tangent(const Call& call) {
  if (write_score<Dual>(call) == Status::kOk) return;
  // These derivatives are the Kalman filter's, which may refuse a likelihood that a faster filter
  // finds. Zeros would then pass for its curvature.
  const bool exists = evaluate(call, read_system<double>(call)).status == Status::kOk;
  call.fill_results(exists ? kNaN : 0);
}

void terms(const Call& call) { call.finish(write_terms<double>(call), -kInfinity); }

void terms_tangent(const Call& call) {
  if (write_terms<Dual>(call) != Status::kOk) call.fill_results(0);
}

}  // namespace tsjax::kernels
