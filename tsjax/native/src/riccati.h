// The strong fixed point of the Kalman filter's step, as in linalg/riccati.py.
#pragma once

#include "status.h"
#include "step.h"

namespace tsjax {

// A variance is lost below so many roundings of the terms that make it up.
inline constexpr double kResolution = 64;

// The states' variances once shocks have spread for n periods: a scale in each state's units.
Real typical_variances(const Real& transition, const Real& state_cov);

// Whether every innovation variance stands clear of the rounding error in computing it.
bool is_resolved(const Equation<double>& equation, const Step<double>& step, const Real& scale);

// A solution whose closed-loop roots are at most 1 + margin in modulus: `guess`, if that is one.
Checked<Real> find_fixed_point(const Equation<double>& equation, const Real& guess, double margin);

}  // namespace tsjax
