// The vector loops that all the arithmetic comes down to, on views that own nothing.
//
// A loop may read up to a vector past the end of a row, and write back what it found there.
// `Matrix` leaves room for that.
#pragma once

#include <vector>

#include "simd.h"

namespace tsjax {

// Entry (i, j) is at data[i * stride + j * step].
struct Span {
  double* data = nullptr;
  Index rows = 0, cols = 0, stride = 0, step = 1;

  double& operator()(Index i, Index j) const { return data[i * stride + j * step]; }
  bool has_whole_rows() const { return step == 1 || cols <= 1; }
};

// Which entries of a square result must be right. The others may hold anything.
enum class Part { kWhole, kLower };

// Where a matrix isn't zero: row i has columns[starts[i]] up to columns[starts[i + 1]].
struct Pattern {
  std::vector<Index> starts, columns;
};

// out = addend + scale * left * right. Only `left` may be transposed. The addend may be `out`, or
// have no data.
void multiply(const Span& out, const Span& addend, double scale, const Span& left,
              const Span& right, Part part);

// The same with a scale of one, visiting only the entries of `left` that are in the pattern.
void multiply_sparse(const Span& out, const Span& addend, const Pattern& pattern, const Span& left,
                     const Span& right, Part part);

// path[t + 1] += path[t] * matrix, for each row in turn. A negative stride runs it backwards. The
// path must not be some columns of a wider matrix.
void recur(const Span& path, const Span& matrix);

// matrix -= scale * row[:n]' row, for a matrix of n rows; and then out = weights * matrix, in the
// same pass. The matrix must not be some columns of a wider one.
void downdate_and_project(const Span& matrix, double scale, const double* row,
                          const double* weights, double* out);

// out = addend + scale * source, where the addend may be `out`, or have no data.
void combine(const Span& out, const Span& addend, double scale, const Span& source);

// To or from an array in C order, which has no room to spare. `out` is that, or a whole `Matrix`.
void copy_rows(const Span& out, const Span& source);

void fill_with(const Span& out, double value);

// Copies the lower triangle to the upper.
void mirror(const Span& square);

}  // namespace tsjax
