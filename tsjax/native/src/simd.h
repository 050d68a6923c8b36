// Vectors of doubles, as wide as the instruction set that this library is compiled for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>

#ifndef TSJAX_LANES
#if defined(__AVX512F__)
#define TSJAX_LANES 8
#elif defined(__AVX2__)
#define TSJAX_LANES 4
#else
#define TSJAX_LANES 2  // SSE2 or NEON; elsewhere the compiler uses pairs of scalars.
#endif
#endif

#define TSJAX_UNROLL _Pragma("GCC unroll 8")
#ifdef __clang__
#define TSJAX_SHUFFLE(a, b, lanes) __builtin_shufflevector(a, b, lanes)
#else
#define TSJAX_SHUFFLE(a, b, lanes) __builtin_shuffle(a, b, Mask{lanes})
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
  double total = x[0] + x[1];
  for (Index lane = 2; lane < kLanes; lane += 2) total += x[lane] + x[lane + 1];
  return total;
}

// One round of a transposition: in each group of 2 * Half lanes, a's upper half and b's lower half
// change places.
template <std::size_t Half, std::size_t... Lane>
[[gnu::always_inline]] inline void exchange_halves(Vector& a, Vector& b,
                                                   std::index_sequence<Lane...>) {
  const Vector lower = TSJAX_SHUFFLE(a, b, (Lane & Half ? kLanes + (Lane ^ Half) : Lane)...);
  b = TSJAX_SHUFFLE(a, b, (Lane & Half ? kLanes + Lane : Lane ^ Half)...);
  a = lower;
}

template <std::size_t Half = 1>
[[gnu::always_inline]] inline void transpose(Vector (&square)[kLanes]) {
  TSJAX_UNROLL
  for (std::size_t i = 0; i < kLanes; ++i) {
    if (!(i & Half))
      exchange_halves<Half>(square[i], square[i | Half], std::make_index_sequence<kLanes>());
  }
  if constexpr (2 * Half < kLanes) transpose<2 * Half>(square);
}

inline constexpr Index whole_vectors(Index count) { return (count + kLanes - 1) / kLanes * kLanes; }

}  // namespace tsjax
