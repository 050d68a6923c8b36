// Vectors of doubles, as wide as the instruction set that this library is compiled for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifndef TSJAX_LANES
#if defined(__AVX512F__)
#define TSJAX_LANES 8
#elif defined(__AVX2__)
#define TSJAX_LANES 4
#else
#define TSJAX_LANES 2  // SSE2 or NEON; elsewhere the compiler uses pairs of scalars.
#endif
#endif

namespace tsjax {

using Index = std::ptrdiff_t;

inline constexpr Index kLanes = TSJAX_LANES;
using Vector = double __attribute__((vector_size(8 * TSJAX_LANES)));
using Mask = decltype(Vector{} < Vector{});

inline Vector load(const double* from) {
  Vector vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

inline void store(double* to, Vector vector) { std::memcpy(to, &vector, sizeof vector); }

// Writes the chosen lanes, and leaves the others as they are.
inline void store(double* to, Vector vector, Mask chosen) { store(to, chosen ? vector : load(to)); }

// The lanes before `count`.
inline Mask first_lanes(Index count) {
  static constexpr double kPlaces[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(kPlaces) < static_cast<double>(count);
}

inline Vector magnitude(Vector x) {
  return reinterpret_cast<Vector>(reinterpret_cast<Mask>(x) & INT64_MAX);
}

// One where the condition holds, and zero elsewhere.
inline Vector indicator(Mask condition) { return condition ? Vector{} + 1 : Vector{}; }

inline double sum_of_lanes(Vector x) {
  double total = 0;
  for (Index lane = 0; lane < kLanes; ++lane) total += x[lane];
  return total;
}

inline constexpr Index whole_vectors(Index count) { return (count + kLanes - 1) / kLanes * kLanes; }

}  // namespace tsjax
