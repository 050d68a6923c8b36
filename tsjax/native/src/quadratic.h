// The stable solution of A X^2 + B X + C = 0, with proof that it is the only one.
// linalg/quadratic.py explains the method.
#pragma once

#include <array>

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

// The derivative of the solution and its inverse in the equation's matrices, as a linear map. It is
// `_change` in linalg/quadratic.py.
class QuadraticDerivative {
 public:
  // Of the equation it reads only the lead and the places.
  QuadraticDerivative(const Quadratic& equation, const Real& value, const Real& inverse);

  // To the changes in the value and the inverse.
  std::array<Real, 2> push_forward(const Real& d_lead, const Real& d_current,
                                   const Real& d_lag) const;

  // To the gradients in the lead, the current matrix and the lag.
  std::array<Real, 3> pull_back(const Real& by_value, const Real& by_inverse) const;

 private:
  Quadratic equation_;
  Real value_, inverse_;
  Real rule_, transition_;  // the forward and the lagged rows of the value
  Real response_;           // -inverse * lead
};

}  // namespace tsjax
