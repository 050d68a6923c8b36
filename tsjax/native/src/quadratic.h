// The stable solution of A X^2 + B X + C = 0, with proof that it is the only one.
// linalg/quadratic.py explains the method.
#pragma once

#include "matrix.h"
#include "status.h"

namespace tsjax {

// A has only the columns of the forward variables, and C those of the lagged ones.
struct Quadratic {
  Real lead, current, lag;
  Places forward, lagged;
};

struct QuadraticSolution {
  Real value;    // the lagged columns of X
  Real inverse;  // of B + A X
  Status status;
};

// `generic_start` is a forward rule with no structure, to try if the search from zero fails.
QuadraticSolution solve_quadratic(const Quadratic& equation, const Real& generic_start);

}  // namespace tsjax
