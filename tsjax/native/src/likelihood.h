// The likelihood of a system by the fastest filter that passes its checks, with its gradient.
#pragma once

#include "system.h"

namespace tsjax {

enum class Method {
  kAuto,
  kKalman,
  kSteadyState,  // the augmented filter wherever it applies, with the Kalman filter behind it
};

// The first `presample` periods inform the state, but are no part of the likelihood; the start must
// then be proper. If `gradient` is not null, it holds zeros, and is filled in.
//
// Dual numbers take the Kalman filter in place of the augmented one, whose gradient is right only
// to first order.
template <class S>
Checked<S> log_likelihood(const System<S>& system, Method method, Index presample,
                          const System<S>* gradient);

// One row: log p(y[t] | y[:t]) for each period.
template <class S>
Checked<Matrix<S>> log_likelihood_terms(const System<S>& system, Method method);

}  // namespace tsjax
