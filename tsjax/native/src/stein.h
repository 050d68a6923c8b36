// Stein and discrete Lyapunov equations by doubling (Smith, 1968), as in linalg/stein.py.
//
//     X = left X right + constant,   so that   X = sum over j of left^j constant right^j.
#pragma once

#include "factors.h"

namespace tsjax {

struct Stein {
  Real left;
  const Real* right = nullptr;  // Null stands for the transpose of `left`, and saves work.

  // NaN unless the series converges.
  Real solve(const Real& constant) const;

  // The series up to j = 2^doublings, or until it has converged.
  Real partial_sum(const Real& constant, int doublings, bool* converged = nullptr) const;
};

// P = transition P transition' + cov, for a symmetric `cov`.
Real solve_lyapunov(const Real& transition, const Real& cov);
Matrix<Dual> solve_lyapunov(const Matrix<Dual>& transition, const Matrix<Dual>& cov);

}  // namespace tsjax
