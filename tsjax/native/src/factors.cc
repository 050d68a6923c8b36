#include "factors.h"

namespace tsjax {
namespace {

// row -= factor * other, on the whole vectors that cover the columns from `first` to `last`.
inline void subtract_row(double* row, double factor, const double* other, Index first, Index last) {
  for (Index j = first / kLanes * kLanes; j < last; j += kLanes) {
    store(row + j, load(row + j) - factor * load(other + j));
  }
}

inline void scale_row(double* row, double factor, Index length) {
  for (Index j = 0; j < length; j += kLanes) store(row + j, factor * load(row + j));
}

}  // namespace

// The row operations that make the covariance triangular turn the identity into L^-1, but for
// scale.
Whitening<double> whiten(const Real& cov, const double* seen) {
  const Index size = cov.rows();
  const Real upper(size, size), whitener = Real::zeros(size, size), stds(1, size);
  const Span given = cov.span(), rest = upper.span(), rows = whitener.span();
  const auto is_seen = [&](Index i) { return !seen || seen[i] > 0; };
  for (Index i = 0; i < size; ++i) {
    for (Index j = i; j < size; ++j) rest(i, j) = given(j, i);
    rows(i, i) = is_seen(i);
  }
  for (Index k = 0; k < size; ++k) {
    const double variance = is_seen(k) ? rest(k, k) : 1;
    if (!(variance > 0)) {
      whitener.fill(kNaN);
      stds.fill(kNaN);
      break;
    }
    const double precision = 1 / variance, deviation = std::sqrt(variance);
    stds.set(0, k, deviation);
    if (!is_seen(k)) continue;
    for (Index i = k + 1; i < size; ++i) {
      if (!is_seen(i)) continue;
      const double slope = rest(k, i) * precision;
      subtract_row(&rest(i, 0), slope, &rest(k, 0), i, size);
      subtract_row(&rows(i, 0), slope, &rows(k, 0), 0, k + 1);
    }
    scale_row(&rows(k, 0), deviation * precision, k + 1);
  }
  return {whitener, stds};
}

// L^-1 dL is lower triangular, and with its transpose sums to L^-1 d(cov) L^-T.
Whitening<Dual> whiten(const Matrix<Dual>& cov, const double* seen) {
  const auto [whitener, stds] = whiten(cov.value(), seen);
  const Real relative = whitener * cov.tangent().copy().mirrored() * whitener.t();
  const Whitening<Dual> result{Matrix<Dual>::constant(whitener), Matrix<Dual>::constant(stds)};
  for (Index i = 0; i < cov.rows(); ++i) {
    relative.set(i, i, relative(i, i) / 2);
    for (Index j = i + 1; j < cov.rows(); ++j) relative.set(i, j, 0);
    result.stds.set(0, i, {stds(0, i), stds(0, i) * relative(i, i)});
  }
  result.whitener.tangent().add_product(-1, relative, whitener);
  return result;
}

// Gauss and Jordan's elimination with partial pivoting, in place. It passes over zeros.
Inverse<double> invert(const Real& matrix) {
  const Index size = matrix.rows();
  const Real work = matrix.copy(), pivots(1, size), inverse(size, size);
  const Span a = work.span();
  Places order(size);  // The pivot of column k is in row order[k]. Rows stay where they are.
  for (Index i = 0; i < size; ++i) order[i] = i;
  for (Index k = 0; k < size; ++k) {
    Index best = k;
    double largest = -1;
    for (Index i = k; i < size; ++i) {
      if (const double entry = std::abs(a(order[i], k)); entry > largest) largest = entry, best = i;
    }
    std::swap(order[k], order[best]);
    double* const pivot_row = &a(order[k], 0);
    const double reciprocal = 1 / pivot_row[k];
    pivots.set(0, k, pivot_row[k]);
    scale_row(pivot_row, reciprocal, size);
    for (Index i = 0; i < size; ++i) {
      const double factor = a(i, k);
      if (factor == 0 || i == order[k]) continue;
      subtract_row(&a(i, 0), factor, pivot_row, 0, size);
      a(i, k) = -factor * reciprocal;
    }
    pivot_row[k] = reciprocal;
  }
  const Span out = inverse.span();
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) out(i, order[j]) = a(order[i], j);
  }
  return {inverse, pivots};
}

Inverse<Dual> invert(const Matrix<Dual>& matrix) {
  const auto [inverse, pivots] = invert(matrix.value());
  const auto result = Matrix<Dual>::constant(inverse);
  result.tangent().add_product(-1, inverse * matrix.tangent(), inverse);
  return {result, pivots};
}

// Logarithms are slow, so one is taken only when the running product nears the end of the range.
double log_product(const Real& factors) {
  double total = 0, product = 1;
  for (Index i = 0; i < factors.rows(); ++i) {
    for (Index j = 0; j < factors.cols(); ++j) {
      const double factor = std::abs(factors(i, j)), following = product * factor;
      if (following > 1e-280 && following < 1e280) {
        product = following;
      } else {
        total += std::log(std::exchange(product, factor));
      }
    }
  }
  return total + std::log(product);
}

Dual log_product(const Matrix<Dual>& factors) {
  const auto ratio = [](Vector tangent, Vector value) { return tangent / value; };
  return {log_product(factors.value()), sum_of(factors.tangent(), factors.value(), ratio)};
}

// Modified Gram-Schmidt, whose triangle is as accurate as that of Householder's reflections.
Real triangularize(const Real& factor) {
  const Real rest = factor.copy(), lower = Real::zeros(factor.rows(), factor.rows());
  for (Index k = 0; k < rest.rows(); ++k) {
    const double size = max_abs(rest.row(k));
    if (size == 0) continue;
    // Scaled first, so that the squares neither overflow nor vanish.
    Real direction = (1 / size) * rest.row(k);
    direction = (1 / std::sqrt(sum_of_squares(direction))) * direction;
    for (Index i = k; i < rest.rows(); ++i) {
      const Real row = rest.row(i);
      lower.set(i, k, dot(row, direction));
      row.assign(&row, -lower(i, k), direction);
    }
  }
  return lower;
}

// Squares the matrix until its Frobenius norm falls below one, which proves it, or overflows.
bool is_stable(const Real& matrix) {
  Real power = matrix;
  double size = sum_of_squares(power);
  for (int count = 0; count < kMaxDoublings && size >= 0.5 && std::isfinite(size); ++count) {
    power = power * power;
    size = sum_of_squares(power);
  }
  return size < 0.5;
}

bool is_covariance(const Real& matrix) {
  const double slack = std::sqrt(kEpsilon);
  const Real scale = deviations(matrix);
  // A variance that is zero but for rounding is judged on the scale of the largest one.
  const double floor = std::pow(slack, 0.75) * max_abs(scale);
  const double tiny = std::pow(std::numeric_limits<double>::min(), 0.25);
  for (Index i = 0; i < scale.cols(); ++i) {
    scale.set(0, i, 1 / (scale(0, i) + floor > 0 ? scale(0, i) + floor : tiny));
  }
  const Real correlation = times_entries(matrix, scale.t() * scale);
  const Real lifted = symmetrized(correlation) + slack * Real::identity(matrix.rows());
  return all_finite(whiten(lifted).stds) && max_abs(correlation - correlation.t()) <= slack;
}

double determinant_condition(const Real& left, const Real& right, const Real& inverse) {
  const Real unit = Real::identity(left.rows());
  return absolute_dot(plus_product(unit, 1, absolute(left), absolute(right)), inverse.t());
}

void balance(Real& left, Real& right) {
  const double left_size = max_abs(left), right_size = max_abs(right);
  const bool is_usable = left_size > 0 && right_size > 0;
  const double shift = is_usable ? std::sqrt(right_size) / std::sqrt(left_size) : 0;
  left = shift * left;
  right = (is_usable ? 1 / shift : 0) * right;
}

}  // namespace tsjax
