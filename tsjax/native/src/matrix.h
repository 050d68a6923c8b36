// A matrix of doubles or of dual numbers, with sizes that are known at run time.
//
// As in NumPy, copies, blocks and transposes are views of the same numbers, and arithmetic makes
// new ones. Vectors are matrices of one row.
#pragma once

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <type_traits>

#include "dual.h"
#include "loops.h"
#include "memory.h"

namespace tsjax {

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

template <class S>
inline constexpr bool kIsDual = std::is_same_v<S, Dual>;

// Arguments are checked where they enter, so the kernels' own sizes are checked only in tests.
inline void assume([[maybe_unused]] bool sizes_agree) {
#ifdef TSJAX_SANITIZE
  if (!sizes_agree) throw std::logic_error("a kernel combined matrices whose sizes disagree");
#endif
}

// Dual numbers are kept as two planes, the values and the tangents, so that both use the same
// loops.
template <class S>
class Matrix {
 public:
  static constexpr int kPlanes = kIsDual<S> ? 2 : 1;

  Matrix() = default;

  // The entries are not set.
  [[gnu::always_inline]] Matrix(Index rows, Index cols)
      : span_{nullptr, rows, cols, whole_vectors(cols), 1},
        plane_size_(room_for(rows, span_.stride)),
        storage_(kPlanes * plane_size_) {
    span_.data = storage_.data();
  }

  static Matrix zeros(Index rows, Index cols) {
    Matrix result(rows, cols);
    if (!result.storage_.starts_as_zeros()) {
      std::fill_n(result.span_.data, kPlanes * result.plane_size_, 0.0);
    }
    return result;
  }

  static Matrix identity(Index size) {
    Matrix result = zeros(size, size);
    fill_with(result.diagonal().span(), 1);
    return result;
  }

  // A copy of `values`, with no tangent.
  static Matrix constant(const Matrix<double>& values) {
    Matrix result = zeros(values.rows(), values.cols());
    result.value().assign(values);
    return result;
  }

  Index rows() const { return span_.rows; }
  Index cols() const { return span_.cols; }

  S operator()(Index i, Index j) const {
    const double* entry = place(i, j);
    if constexpr (kIsDual<S>) {
      return {entry[0], entry[plane_size_]};
    } else {
      return *entry;
    }
  }

  void set(Index i, Index j, S x) const {
    *place(i, j) = value_of(x);
    if constexpr (kIsDual<S>) place(i, j)[plane_size_] = x.tangent;
  }

  void add(Index i, Index j, S x) const { set(i, j, (*this)(i, j) + x); }

  [[gnu::always_inline]] Matrix block(Index row, Index col, Index rows, Index cols) const {
    assume(std::min({row, col, rows, cols, span_.rows - row - rows, span_.cols - col - cols}) >= 0);
    double* first = span_.data + (rows && cols ? row * span_.stride + col * span_.step : 0);
    return view({first, rows, cols, span_.stride, span_.step});
  }
  Matrix row(Index i) const { return block(i, 0, 1, cols()); }
  Matrix col(Index j) const { return block(0, j, rows(), 1); }
  Matrix row_range(Index first, Index count) const { return block(first, 0, count, cols()); }
  Matrix col_range(Index first, Index count) const { return block(0, first, rows(), count); }
  Matrix t() const { return view({span_.data, cols(), rows(), span_.step, span_.stride}); }
  Matrix diagonal() const { return view({span_.data, 1, rows(), 0, span_.stride + span_.step}); }

  // Itself if it has so many rows, and else its one row repeated.
  Matrix repeated(Index count) const {
    return rows() == count ? *this : view({span_.data, count, cols(), 0, span_.step});
  }

  // The rows first, first + 2, ....
  Matrix every_other(Index first) const {
    const Matrix rest = row_range(first, rows() - first);
    return view({rest.span_.data, (rest.rows() + 1) / 2, cols(), 2 * span_.stride, span_.step});
  }

  Matrix reversed() const {
    return view({&span_(rows() - 1, 0), rows(), cols(), -span_.stride, span_.step});
  }

  Matrix<double> plane(int which) const {
    Matrix<double> result;
    result.storage_ = storage_;
    result.span_ = span(which);
    return result;
  }
  Matrix<double> value() const { return plane(0); }
  Matrix<double> tangent() const { return plane(kPlanes - 1); }

  Span span(int plane = 0) const {
    Span result = span_;
    result.data += plane * plane_size_;
    return result;
  }

  // this = addend + scale * source, where a null addend is zero.
  [[gnu::always_inline]] void assign(const Matrix* addend, double scale,
                                     const Matrix& source) const {
    assume(has_shape_of(source) && (!addend || has_shape_of(*addend)));
    for (int p = 0; p < kPlanes; ++p) {
      combine(span(p), addend ? addend->span(p) : Span(), scale, source.span(p));
    }
  }
  void assign(const Matrix& source) const { assign(nullptr, 1, source); }
  void operator+=(const Matrix& other) const { assign(this, 1, other); }
  void operator-=(const Matrix& other) const { assign(this, -1, other); }

  // this = addend + scale * left * right. It must not overlap a factor.
  void assign_product(const Matrix* addend, double scale, const Matrix& left, const Matrix& right,
                      Part part = Part::kWhole) const {
    if (!right.span_.has_whole_rows()) {
      return assign_product(addend, scale, left, right.copy(), part);
    }
    assume(rows() == left.rows() && left.cols() == right.rows() && cols() == right.cols());
    assume(span_.has_whole_rows());
    assume(!addend || (has_shape_of(*addend) && addend->span_.has_whole_rows()));
    multiply(span_, addend ? addend->span_ : Span(), scale, left.span_, right.span_, part);
    if constexpr (kIsDual<S>) {
      multiply(span(1), addend ? addend->span(1) : Span(), scale, left.span(1), right.span_, part);
      multiply(span(1), span(1), scale, left.span_, right.span(1), part);
    }
  }
  void add_product(double scale, const Matrix& left, const Matrix& right) const {
    assign_product(this, scale, left, right);
  }

  // Makes it symmetric, from its lower triangle.
  const Matrix& mirrored() const {
    for (int p = 0; p < kPlanes; ++p) mirror(span(p));
    return *this;
  }

  void fill(double x) const {
    for (int p = 0; p < kPlanes; ++p) fill_with(span(p), p ? 0 : x);
  }

  Matrix copy() const {
    Matrix result(rows(), cols());
    result.assign(*this);
    return result;
  }

  bool has_shape_of(const Matrix& other) const {
    return rows() == other.rows() && cols() == other.cols();
  }

 private:
  template <class>
  friend class Matrix;

  double* place(Index i, Index j) const {
    assume(0 <= i && i < rows() && 0 <= j && j < cols());
    return &span_(i, j);
  }

  [[gnu::always_inline]] Matrix view(const Span& span) const {
    Matrix result = *this;
    result.span_ = span;
    return result;
  }

  // With a vector to spare, for the loops that run past the end of a row.
  static Index room_for(Index rows, Index stride) {
    Index size;
    if (__builtin_mul_overflow(rows, stride, &size) || size >> 56) fail_to_allocate();
    return size + kLanes;
  }

  Span span_;
  Index plane_size_ = 0;
  Storage storage_;
};

using Real = Matrix<double>;

template <class S>
Matrix<S> combined(const Matrix<S>* addend, double scale, const Matrix<S>& source) {
  Matrix<S> result(source.rows(), source.cols());
  result.assign(addend, scale, source);
  return result;
}

template <class S>
Matrix<S> operator+(const Matrix<S>& a, const Matrix<S>& b) {
  return combined(&a, 1, b);
}

template <class S>
Matrix<S> operator-(const Matrix<S>& a, const Matrix<S>& b) {
  return combined(&a, -1, b);
}

template <class S>
Matrix<S> operator*(double scale, const Matrix<S>& a) {
  return combined<S>(nullptr, scale, a);
}

template <class S>
Matrix<S> operator*(const Matrix<S>& left, const Matrix<S>& right) {
  Matrix<S> result(left.rows(), right.cols());
  result.assign_product(nullptr, 1, left, right);
  return result;
}

// addend + scale * left * right
template <class S>
Matrix<S> plus_product(const Matrix<S>& addend, double scale, const Matrix<S>& left,
                       const Matrix<S>& right, Part part = Part::kWhole) {
  Matrix<S> result(left.rows(), right.cols());
  result.assign_product(&addend, scale, left, right, part);
  return result;
}

// The same for a result that is known to be symmetric, of which only half is computed.
template <class S>
Matrix<S> plus_symmetric(const Matrix<S>& addend, double scale, const Matrix<S>& left,
                         const Matrix<S>& right) {
  return plus_product(addend, scale, left, right, Part::kLower).mirrored();
}

template <class S>
Matrix<S> symmetrized(const Matrix<S>& square) {
  const Matrix<S> half = 0.5 * square;
  return half + half.t();
}

template <class S>
Matrix<S> vstack(const Matrix<S>& top, const Matrix<S>& bottom) {
  Matrix<S> result(top.rows() + bottom.rows(), top.cols());
  result.row_range(0, top.rows()).assign(top);
  result.row_range(top.rows(), bottom.rows()).assign(bottom);
  return result;
}

template <class S>
Matrix<S> hstack(const Matrix<S>& left, const Matrix<S>& right) {
  Matrix<S> result(left.rows(), left.cols() + right.cols());
  result.col_range(0, left.cols()).assign(left);
  result.col_range(left.cols(), right.cols()).assign(right);
  return result;
}

// With zeros below and to the right, up to this size.
template <class S>
Matrix<S> padded(const Matrix<S>& matrix, Index rows, Index cols) {
  Matrix<S> result = Matrix<S>::zeros(rows, cols);
  result.block(0, 0, matrix.rows(), matrix.cols()).assign(matrix);
  return result;
}

using Places = std::vector<Index>;

template <class S>
Matrix<S> rows_at(const Matrix<S>& matrix, const Places& places) {
  Matrix<S> result(places.size(), matrix.cols());
  for (Index i = 0; i < result.rows(); ++i) result.row(i).assign(matrix.row(places[i]));
  return result;
}

// Adds each of `rows` to the row of `matrix` at its place: the transpose of `rows_at`.
template <class S>
void add_at_rows(const Matrix<S>& matrix, const Places& places, const Matrix<S>& rows) {
  for (Index i = 0; i < rows.rows(); ++i) matrix.row(places[i]) += rows.row(i);
}

}  // namespace tsjax
