// The structure-preserving doubling algorithm, as in linalg/doubling.py.
#pragma once

#include "factors.h"

namespace tsjax {

struct FixedPoint {
  Real value;
  bool is_capped;
};

// The limit of X <- G + F (I - X Y)^-1 X E from X = 0. Step k jumps over 2^k iterations. It ends
// when `is_settled(X, increment, iterations jumped)`, or X is no longer finite.
template <class IsSettled>
FixedPoint double_to_fixed_point(Real g, Real f, Real y, Real e, IsSettled is_settled) {
  constexpr int kMaxSteps = 32;
  const Index m = g.rows(), n = g.cols();
  const Real unit = Real::identity(m);
  for (int count = 0; count < kMaxSteps; ++count) {
    const Real solved = invert(plus_product(unit, -1, g, y)).matrix * hstack(f, g * e);
    const Real top = f * solved, bottom = (e * y) * solved, increment = top.col_range(m, n);
    g = g + increment;
    y = y + bottom.col_range(0, m);
    f = top.col_range(0, m);
    e = plus_product(bottom.col_range(m, n), 1, e, e);
    balance(f, e);
    if (is_settled(g, increment, std::ldexp(1.0, count)) || !all_finite(g)) return {g, false};
  }
  return {g, true};
}

}  // namespace tsjax
