#include "loops.h"

#include <algorithm>

namespace tsjax {
namespace {

// Sums that a tile keeps in registers. With its operands that fills the 16 of AVX2.
constexpr int kSums = 12;
// A longer sum goes in parts, so that the rows of `right` that a tile reads stay in the cache.
constexpr Index kLongestSum = 192;

struct Product {
  const Span &out, &addend;
  double scale;
  const Span &left, &right;
};

template <int Vectors>
[[gnu::always_inline]] inline void finish_row(const Product& job, Index row, Index col,
                                              Mask last_lanes, const Vector (&sums)[Vectors]) {
  double* out = job.out.data + row * job.out.stride + col;
  const double* addend =
      job.addend.data ? job.addend.data + row * job.addend.stride + col : nullptr;
  const double scale = job.scale;
  TSJAX_UNROLL
  for (int v = 0; v < Vectors; ++v) {
    const Vector result = addend ? load(addend + v * kLanes) + scale * sums[v] : scale * sums[v];
    if (v + 1 < Vectors) {
      store(out + v * kLanes, result);
    } else {
      store(out + v * kLanes, result, last_lanes);
    }
  }
}

// A few rows by a few vectors of the result, as a sum of outer products.
template <int Rows, int Vectors>
[[gnu::always_inline]] inline void tile(const Product& job, Index row, Index col, Mask last_lanes) {
  Vector sums[Rows][Vectors];
  TSJAX_UNROLL
  for (int r = 0; r < Rows; ++r) {
    TSJAX_UNROLL
    for (int v = 0; v < Vectors; ++v) sums[r][v] = Vector{};
  }
  const Index stride = job.left.stride, step = job.left.step, down = job.right.stride;
  const double *left = job.left.data + row * stride, *right = job.right.data + col;
  for (Index k = 0, length = job.left.cols; k < length; ++k) {
    TSJAX_UNROLL
    for (int r = 0; r < Rows; ++r) {
      const double factor = left[r * stride + k * step];
      TSJAX_UNROLL
      for (int v = 0; v < Vectors; ++v) sums[r][v] += factor * load(right + k * down + v * kLanes);
    }
  }
  TSJAX_UNROLL
  for (int r = 0; r < Rows; ++r) finish_row(job, row + r, col, last_lanes, sums[r]);
}

// Tiles down the rows from `row` on: as tall as fit, and then shorter ones.
template <int Vectors, int Rows = std::min(kSums / Vectors, 8)>
void panel(const Product& job, Index row, Index col) {
  const Mask last_lanes = first_lanes(job.out.cols - col - (Vectors - 1) * kLanes);
  for (; row + Rows <= job.out.rows; row += Rows) tile<Rows, Vectors>(job, row, col, last_lanes);
  if constexpr (Rows > 1) {
    if (row < job.out.rows) panel<Vectors, (Rows > 4 ? 4 : Rows - 1)>(job, row, col);
  }
}

template <int Vectors>
void sparse_panel(const Product& job, const Pattern& pattern, Index row, Index col) {
  const Mask last_lanes = first_lanes(job.out.cols - col - (Vectors - 1) * kLanes);
  for (; row < job.out.rows; ++row) {
    Vector sums[Vectors] = {};
    for (Index entry = pattern.starts[row]; entry < pattern.starts[row + 1]; ++entry) {
      const Index k = pattern.columns[entry];
      const double factor = job.left(row, k), *right = job.right.data + k * job.right.stride + col;
      TSJAX_UNROLL
      for (int v = 0; v < Vectors; ++v) sums[v] += factor * load(right + v * kLanes);
    }
    finish_row(job, row, col, last_lanes, sums);
  }
}

// Calls `run(width, col)` across the columns, where the width, in vectors, is a constant's type.
template <class Run>
[[gnu::always_inline]] inline void across(Index cols, Index widest, Run run) {
  for (Index col = 0, left = whole_vectors(cols) / kLanes; left > 0;) {
    // A panel of one vector is slow, so four go as two and two.
    const Index width = left == 4 && widest == 3 ? 2 : std::min(left, widest);
    switch (width) {
      case 1:
        run(std::integral_constant<int, 1>(), col);
        break;
      case 2:
        run(std::integral_constant<int, 2>(), col);
        break;
      case 3:
        run(std::integral_constant<int, 3>(), col);
        break;
      case 4:
        run(std::integral_constant<int, 4>(), col);
        break;
      case 5:
        run(std::integral_constant<int, 5>(), col);
        break;
      default:
        run(std::integral_constant<int, 6>(), col);
    }
    col += width * kLanes;
    left -= width;
  }
}

// A product whose right factor is a few rows of one vector each, which stay in registers.
template <int Terms>
void narrow_product(const Span& out, const Span& addend, double scale, const Span& left,
                    const Span& right) {
  Vector factors[Terms];
  TSJAX_UNROLL
  for (int k = 0; k < Terms; ++k) factors[k] = scale * load(right.data + k * right.stride);
  const Mask lanes = first_lanes(out.cols);
  const Index step = left.step, down = left.stride, out_down = out.stride;
  static constexpr double kZeros[kLanes] = {};
  const double *row = left.data, *first = addend.data ? addend.data : kZeros;
  double* const to = out.data;
  for (Index i = 0, rows = out.rows, first_down = addend.stride; i < rows; ++i) {
    Vector total = load(first + i * first_down);
    TSJAX_UNROLL
    for (int k = 0; k < Terms; ++k) total += row[i * down + k * step] * factors[k];
    store(to + i * out_down, total, lanes);
  }
}

// Some columns of path[t] += path[t - 1] * matrix. Each period waits for the last, so the even and
// the odd terms are summed apart, which halves that wait.
template <int Vectors>
[[gnu::always_inline]] inline void recur_once(const Span& path, Index t, const Span& matrix,
                                              Index col) {
  const double *before = path.data + (t - 1) * path.stride, *row = matrix.data + col;
  const Index size = path.cols, down = matrix.stride;
  double* const now = path.data + t * path.stride + col;
  Vector even[Vectors], odd[Vectors] = {};
  TSJAX_UNROLL
  for (int v = 0; v < Vectors; ++v) even[v] = load(now + v * kLanes);
  Index k = 0;
  for (; k + 1 < size; k += 2, row += 2 * down) {
    TSJAX_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      even[v] += before[k] * load(row + v * kLanes);
      odd[v] += before[k + 1] * load(row + down + v * kLanes);
    }
  }
  TSJAX_UNROLL
  for (int v = 0; v < Vectors; ++v) {
    if (k < size) even[v] += before[k] * load(row + v * kLanes);
    store(now + v * kLanes, even[v] + odd[v]);
  }
}

// With a state so small that it stays in a register.
template <int Size>
void narrow_recursion(const Span path, const Span& matrix) {
  Vector rows[Size], state = load(path.data);
  TSJAX_UNROLL
  for (int k = 0; k < Size; ++k) rows[k] = load(matrix.data + k * matrix.stride);
  for (Index t = 1; t < path.rows; ++t) {
    Vector next = load(path.data + t * path.stride);
    TSJAX_UNROLL
    for (int k = 0; k < Size; ++k) next += state[k] * rows[k];
    store(path.data + t * path.stride, state = next);
  }
}

template <int Vectors>
[[gnu::always_inline]] inline void downdate_columns(const Span matrix, Index col, double scale,
                                                    const double* row, const double* weights,
                                                    double* out) {
  Vector moves[Vectors], sums[Vectors] = {};
  TSJAX_UNROLL
  for (int v = 0; v < Vectors; ++v) moves[v] = scale * load(row + col + v * kLanes);
  for (Index k = 0; k < matrix.rows; ++k) {
    double* const place = matrix.data + k * matrix.stride + col;
    const double factor = row[k], weight = weights[k];
    TSJAX_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      const Vector updated = load(place + v * kLanes) - factor * moves[v];
      store(place + v * kLanes, updated);
      sums[v] += weight * updated;
    }
  }
  TSJAX_UNROLL
  for (int v = 0; v < Vectors; ++v) store(out + col + v * kLanes, sums[v]);
}

// Calls `write(i, j, vector)` for each row of the square at (row, col) of a transposed view.
template <class Write>
[[gnu::always_inline]] inline void transposed_square(const Span& from, Index row, Index col,
                                                     Write write) {
  Vector square[kLanes];
  TSJAX_UNROLL
  for (Index k = 0; k < kLanes; ++k) {
    square[k] = load(from.data + row + std::min(col + k, from.cols - 1) * from.step);
  }
  transpose(square);
  TSJAX_UNROLL
  for (Index k = 0; k < kLanes; ++k) {
    if (row + k < from.rows) write(row + k, col, square[k]);
  }
}

// The spans are copies, which a store can't alias.
template <bool HasAddend>
[[gnu::always_inline]] inline void combine_rows(const Span to, const Span with, double scale,
                                                const Span from) {
  const auto result = [&](Index i, Index j, Vector x) {
    return HasAddend ? load(with.data + i * with.stride + j) + scale * x : scale * x;
  };
  const Index whole = to.cols / kLanes * kLanes;
  const Mask last_lanes = first_lanes(to.cols - whole);
  const auto write_whole = [&](Index i, Index j, Vector x) {
    store(to.data + i * to.stride + j, result(i, j, x));
  };
  const auto write_last = [&](Index i, Index j, Vector x) {
    store(to.data + i * to.stride + j, result(i, j, x), last_lanes);
  };
  const bool is_plain_target = to.has_whole_rows() && with.has_whole_rows();
  if (is_plain_target && from.has_whole_rows() && !whole) {
    for (Index i = 0; i < to.rows; ++i) write_last(i, 0, load(from.data + i * from.stride));
  } else if (is_plain_target && from.has_whole_rows()) {
    for (Index i = 0; i < to.rows; ++i) {
      const double* row = from.data + i * from.stride;
      for (Index j = 0; j < whole; j += kLanes) write_whole(i, j, load(row + j));
      if (whole < to.cols) write_last(i, whole, load(row + whole));
    }
  } else if (is_plain_target && from.stride == 1) {
    for (Index i = 0; i < to.rows; i += kLanes) {
      for (Index j = 0; j < whole; j += kLanes) transposed_square(from, i, j, write_whole);
      if (whole < to.cols) transposed_square(from, i, whole, write_last);
    }
  } else {
    for (Index i = 0; i < to.rows; ++i) {
      for (Index j = 0; j < to.cols; ++j)
        to(i, j) = (HasAddend ? with(i, j) : 0) + scale * from(i, j);
    }
  }
}

[[gnu::noinline]] void multiply_by_tiles(const Span& out, const Span& addend, double scale,
                                         const Span& left, const Span& right, Part part) {
  if (left.cols > kLongestSum) {
    Span some_left = left, some_right = right;
    for (Index k = 0; k < left.cols; k += kLongestSum) {
      some_left.data = &left(0, k);
      some_right.data = &right(k, 0);
      some_left.cols = std::min(kLongestSum, left.cols - k);
      multiply_by_tiles(out, k ? out : addend, scale, some_left, some_right, part);
    }
    return;
  }
  const Product job{out, addend, scale, left, right};
  const bool is_lower = part == Part::kLower;
  across(out.cols,
         out.rows <= 2 ? 6
         : is_lower    ? 2
                       : 3,
         [&](auto width, Index col) {
           const Index row = is_lower ? col : 0;
           if (out.rows == 1) return panel<width(), 1>(job, row, col);
           if (out.rows == 2) return panel<width(), 2>(job, row, col);
           panel<width()>(job, row, col);
         });
}

}  // namespace

void multiply(const Span& out, const Span& addend, double scale, const Span& left,
              const Span& right, Part part) {
  if (!out.cols) return;
  if (out.cols <= kLanes) {
    switch (left.cols) {
      case 1:
        return narrow_product<1>(out, addend, scale, left, right);
      case 2:
        return narrow_product<2>(out, addend, scale, left, right);
      case 3:
        return narrow_product<3>(out, addend, scale, left, right);
      case 4:
        return narrow_product<4>(out, addend, scale, left, right);
    }
  }
  multiply_by_tiles(out, addend, scale, left, right, part);
}

void multiply_sparse(const Span& out, const Span& addend, const Pattern& pattern, const Span& left,
                     const Span& right, Part part) {
  const Product job{out, addend, 1, left, right};
  across(out.cols, 6, [&](auto width, Index col) {
    sparse_panel<width()>(job, pattern, part == Part::kLower ? col : 0, col);
  });
}

void recur(const Span& path, const Span& matrix) {
  if (path.cols == 1) return narrow_recursion<1>(path, matrix);
  if (path.cols == 2) return narrow_recursion<2>(path, matrix);
  if constexpr (kLanes >= 4) {
    if (path.cols == 3) return narrow_recursion<3>(path, matrix);
    if (path.cols == 4) return narrow_recursion<4>(path, matrix);
  }
  for (Index t = 1; t < path.rows; ++t) {
    across(path.cols, 6, [&](auto width, Index col) { recur_once<width()>(path, t, matrix, col); });
  }
}

void downdate_and_project(const Span& matrix, double scale, const double* row,
                          const double* weights, double* out) {
  across(matrix.cols, 6, [&](auto width, Index col) {
    downdate_columns<width()>(matrix, col, scale, row, weights, out);
  });
}

void combine(const Span& out, const Span& addend, double scale, const Span& source) {
  if (!out.cols) return;  // Such a view's rows may lie outside its storage.
  addend.data ? combine_rows<true>(out, addend, scale, source)
              : combine_rows<false>(out, addend, scale, source);
}

void copy_rows(const Span& out, const Span& source) {
  const Span to = out, from = source;
  // A row's last vector spills into the next row, which is written later. Near the end it can't.
  const Index spill = to.cols ? (whole_vectors(to.cols) - 1) / to.cols : 0;
  const Index vector_rows = from.has_whole_rows() ? std::max<Index>(to.rows - spill, 0) : 0;
  for (Index i = 0; i < vector_rows; ++i) {
    for (Index j = 0; j < to.cols; j += kLanes) {
      store(to.data + i * to.stride + j, load(from.data + i * from.stride + j));
    }
  }
  for (Index i = vector_rows; i < to.rows; ++i) {
    for (Index j = 0; j < to.cols; ++j) to(i, j) = from(i, j);
  }
}

void fill_with(const Span& out, double value) {
  for (Index i = 0; i < out.rows; ++i) {
    for (Index j = 0; j < out.cols; ++j) out(i, j) = value;
  }
}

void mirror(const Span& square) {
  const Span to = square, from{to.data, to.rows, to.cols, 1, to.stride};
  const auto write = [&](Index i, Index j, Vector x) {
    store(to.data + i * to.stride + j, x, first_lanes(to.cols - j) & ~first_lanes(i - j));
  };
  for (Index i = 0; i < to.rows; i += kLanes) {
    for (Index j = i; j < to.cols; j += kLanes) transposed_square(from, i, j, write);
  }
}

}  // namespace tsjax
