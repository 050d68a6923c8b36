// Dual numbers. An algorithm that runs on them also gives its derivative in one direction.
#pragma once

#include <cmath>

namespace tsjax {

struct Dual {
  double value, tangent;
  Dual(double value = 0, double tangent = 0) : value(value), tangent(tangent) {}
};

inline double value_of(double x) { return x; }
inline double value_of(Dual x) { return x.value; }

inline Dual operator-(Dual a) { return {-a.value, -a.tangent}; }
inline Dual operator+(Dual a, Dual b) { return {a.value + b.value, a.tangent + b.tangent}; }
inline Dual operator-(Dual a, Dual b) { return a + -b; }
inline Dual operator*(Dual a, Dual b) {
  return {a.value * b.value, a.tangent * b.value + a.value * b.tangent};
}
inline Dual operator/(Dual a, Dual b) {
  const double ratio = a.value / b.value;
  return {ratio, (a.tangent - ratio * b.tangent) / b.value};
}

using std::log;
using std::sqrt;
inline Dual log(Dual a) { return {log(a.value), a.tangent / a.value}; }
inline Dual sqrt(Dual a) { return {sqrt(a.value), a.tangent / (2 * sqrt(a.value))}; }

}  // namespace tsjax
