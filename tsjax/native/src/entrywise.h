// Functions of each entry of a matrix, and their sums.
#pragma once

#include "matrix.h"

namespace tsjax {

inline Real with_whole_rows(const Real& a) { return a.span().has_whole_rows() ? a : a.copy(); }

// Calls `visit(i, j, x, y)` with the vectors of `a` and of `b` that begin at each (i, j).
template <class Visit>
[[gnu::always_inline]] inline void for_each_vector(const Real& a, const Real& b, Visit visit) {
  assume(a.has_shape_of(b));
  const Real left = with_whole_rows(a), right = with_whole_rows(b);
  const Span x = left.span(), y = right.span();
  for (Index i = 0; i < x.rows; ++i) {
    for (Index j = 0; j < x.cols; j += kLanes) {
      visit(i, j, load(x.data + i * x.stride + j), load(y.data + i * y.stride + j));
    }
  }
}

template <class Function>
Real entrywise(const Real& a, const Real& b, Function function) {
  const Real result(a.rows(), a.cols());
  const Span out = result.span();
  for_each_vector(a, b, [&](Index i, Index j, Vector x, Vector y) {
    store(out.data + i * out.stride + j, function(x, y));
  });
  return result;
}

template <class Function>
double sum_of(const Real& a, const Real& b, Function function) {
  Vector total{}, in_row{};  // Apart, so that rows needn't wait for each other.
  const Index last = whole_vectors(a.cols()) - kLanes;
  const Mask last_lanes = first_lanes(a.cols() - last);
  for_each_vector(a, b, [&](Index, Index j, Vector x, Vector y) {
    if (j < last) {
      in_row += function(x, y);
    } else {
      total += in_row + (last_lanes ? function(x, y) : Vector{});
      in_row = Vector{};
    }
  });
  return sum_of_lanes(total);
}

// Whether `condition(x, y)` holds for any pair of entries.
template <class Condition>
bool any_of(const Real& a, const Real& b, Condition condition) {
  return sum_of(a, b, [&](Vector x, Vector y) { return indicator(condition(x, y)); }) > 0;
}

inline double dot(const Real& a, const Real& b) {
  return sum_of(a, b, [](Vector x, Vector y) { return x * y; });
}

inline double sum_of_squares(const Real& a) { return dot(a, a); }

inline double absolute_dot(const Real& a, const Real& b) {
  return sum_of(a, b, [](Vector x, Vector y) { return magnitude(x * y); });
}

inline double sum(const Real& a) {
  return sum_of(a, a, [](Vector x, Vector) { return x; });
}

inline bool all_finite(const Real& a) { return std::isfinite(sum(a)); }

inline Real absolute(const Real& a) {
  return entrywise(a, a, [](Vector x, Vector) { return magnitude(x); });
}

inline Real times_entries(const Real& a, const Real& b) {
  return entrywise(a, b, [](Vector x, Vector y) { return x * y; });
}

inline Matrix<Dual> times_entries(const Matrix<Dual>& a, const Matrix<Dual>& b) {
  const auto result = Matrix<Dual>::constant(times_entries(a.value(), b.value()));
  result.tangent().assign(times_entries(a.tangent(), b.value()) +
                          times_entries(a.value(), b.tangent()));
  return result;
}

inline Dual dot(const Matrix<Dual>& a, const Matrix<Dual>& b) {
  return {dot(a.value(), b.value()), dot(a.tangent(), b.value()) + dot(a.value(), b.tangent())};
}

// The sum of the rows.
template <class S>
Matrix<S> column_sums(const Matrix<S>& a) {
  const Matrix<S> ones(1, a.rows());
  ones.fill(1);
  return ones * a;
}

// NaN wins, as in NumPy.
inline Vector larger(Vector x, Vector y) { return ((x > y) | (x != x)) ? x : y; }
inline double larger(double x, double y) { return x > y || x != x ? x : y; }

inline Real maximum(const Real& a, const Real& b) {
  return entrywise(a, b, [](Vector x, Vector y) { return larger(x, y); });
}

inline double max_abs(const Real& a) {
  Vector largest{}, total{};
  const Index cols = a.cols();
  for_each_vector(a, a, [&](Index, Index j, Vector x, Vector) {
    const Vector size = first_lanes(cols - j) ? magnitude(x) : Vector{};
    largest = size > largest ? size : largest;
    total += size;
  });
  double result = 0;
  for (Index lane = 0; lane < kLanes; ++lane) result = std::max(result, largest[lane]);
  return std::isnan(sum_of_lanes(total)) ? kNaN : result;
}

// Of the tangents too.
template <class S>
bool is_zero(const Matrix<S>& a) {
  return max_abs(a.value()) == 0 && (!kIsDual<S> || max_abs(a.tangent()) == 0);
}

// Standard deviations for use as a scale, and so safe below zero.
inline Real deviations(const Real& cov) {
  Real result(1, cov.rows());
  for (Index i = 0; i < cov.rows(); ++i) result.set(0, i, std::sqrt(std::abs(cov(i, i))));
  return result;
}

}  // namespace tsjax
