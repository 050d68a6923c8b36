// A matrix that is applied many times, and so repays a stored transpose and a list of its entries.
#pragma once

#include <memory>

#include "matrix.h"

namespace tsjax {

template <class S>
class LinearMap {
 public:
  explicit LinearMap(const Matrix<S>& matrix)
      : matrix_(matrix), transposed_(matrix.t().copy()), pattern_(find_pattern(matrix_)) {
    if (pattern_) transposed_pattern_ = find_pattern(transposed_);
  }

  const Matrix<S>& matrix() const { return matrix_; }
  const Matrix<S>& transposed() const { return transposed_; }
  bool is_sparse() const { return pattern_ != nullptr; }

  LinearMap t() const {
    LinearMap result = *this;
    std::swap(result.matrix_, result.transposed_);
    std::swap(result.pattern_, result.transposed_pattern_);
    return result;
  }

  // For this matrix A and a symmetric P.
  struct Sandwich {
    Matrix<S> half;   // P A'
    Matrix<S> lower;  // the lower triangle of A P A' + addend
  };

  Sandwich sandwich(const Matrix<S>& cov, const Matrix<S>* addend = nullptr) const {
    const Matrix<S> half =
        pattern_ ? times(cov, nullptr, Part::kWhole).t().copy() : cov * transposed_;
    return {half, times(half, addend, Part::kLower)};
  }

 private:
  // Dense products are faster below so many columns, or above this share of entries.
  static constexpr Index kFewestSparseColumns = 12;
  static constexpr double kDensestSparse = 0.3;

  static std::shared_ptr<const Pattern> find_pattern(const Matrix<S>& matrix) {
    if (std::min(matrix.rows(), matrix.cols()) < kFewestSparseColumns) return nullptr;
    const auto most = static_cast<std::size_t>(kDensestSparse * matrix.rows() * matrix.cols());
    const Span values = matrix.span(), tangents = matrix.span(Matrix<S>::kPlanes - 1);
    Pattern pattern{{0}, {}};
    pattern.columns.reserve(most + matrix.cols());
    for (Index i = 0; i < matrix.rows(); ++i) {
      for (Index j = 0; j < matrix.cols(); ++j) {
        if (values(i, j) != 0 || tangents(i, j) != 0) pattern.columns.push_back(j);
      }
      if (pattern.columns.size() > most) return nullptr;
      pattern.starts.push_back(pattern.columns.size());
    }
    return std::make_shared<const Pattern>(std::move(pattern));
  }

  Matrix<S> times(const Matrix<S>& right, const Matrix<S>* addend, Part part) const {
    const Matrix<S> result(matrix_.rows(), right.cols());
    if (!pattern_) {
      result.assign_product(addend, 1, matrix_, right, part);
      return result;
    }
    assume(right.span().has_whole_rows() && right.rows() == matrix_.cols());
    for (int p = 0; p < Matrix<S>::kPlanes; ++p) {
      multiply_sparse(result.span(p), addend ? addend->span(p) : Span(), *pattern_, matrix_.span(p),
                      right.span(), part);
    }
    if constexpr (kIsDual<S>) {
      multiply_sparse(result.span(1), result.span(1), *pattern_, matrix_.span(), right.span(1),
                      part);
    }
    return result;
  }

  Matrix<S> matrix_, transposed_;
  std::shared_ptr<const Pattern> pattern_, transposed_pattern_;
};

}  // namespace tsjax
