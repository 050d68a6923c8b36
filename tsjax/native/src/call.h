// A kernel's arguments, checked. Whatever doesn't fit throws std::invalid_argument, so no shape can
// make a kernel read or write outside its arrays.
#pragma once

#include <cstring>
#include <string>
#include <string_view>

#include "matrix.h"
#include "status.h"

namespace tsjax {

using Shape = std::vector<Index>;

// In C order.
struct Array {
  enum class Type { kFloat64, kInt32, kOther };

  void* data;
  Type type;
  Shape shape;

  Index size() const {
    Index count = 1;
    for (const Index length : shape) count *= length;
    return count;
  }
};

inline void check(bool condition, const char* complaint) {
  if (!condition) throw std::invalid_argument(complaint);
}

inline Span contiguous(double* data, Index rows, Index cols) { return {data, rows, cols, cols, 1}; }

// A result that is written from front to back. Of dual numbers it takes the tangents.
class Writer {
 public:
  explicit Writer(const Array& array)
      : next_(static_cast<double*>(array.data)), left_(array.size()) {}

  template <class S>
  void append(const Matrix<S>& matrix) {
    const Span from = matrix.span(Matrix<S>::kPlanes - 1);
    copy_rows(contiguous(take(from.rows * from.cols), from.rows, from.cols), from);
  }

  void append(double number) { *take(1) = number; }

  // The part from the `index`-th on, of parts of this size.
  Writer from(Index index, Index size) const {
    Writer rest = *this;
    rest.take(index * size);
    return rest;
  }

  void fill(double number) { std::fill_n(next_, left_, number); }

 private:
  double* take(Index count) {
    check(count <= left_, "a result is too small");
    left_ -= count;
    return std::exchange(next_, next_ + count);
  }

  double* next_;
  Index left_;
};

// One member of a batch. A kernel on dual numbers takes its operands and then their tangents, and
// gives only the tangents of its real results.
struct Call {
  static constexpr Index kAny = -1;

  std::vector<Index> options;
  std::vector<Array> operands, results;

  Index option(Index place, Index most) const {
    check(place < static_cast<Index>(options.size()), "an option is missing");
    check(0 <= options[place] && options[place] <= most, "an option is out of range");
    return options[place];
  }

  // So many options from `first` on, each a position below `size`.
  Places places(Index first, Index count, Index size) const {
    Places result;
    for (Index i = first; i < first + count; ++i) result.push_back(option(i, size - 1));
    return result;
  }

  const Array& operand(Index place) const {
    check(place < static_cast<Index>(operands.size()), "an operand is missing");
    check(operands[place].type == Array::Type::kFloat64, "an operand is not float64");
    return operands[place];
  }

  // A copy, with a row for each entry of the axes before the last.
  template <class S = double>
  Matrix<S> read(Index place, const Shape& shape) const {
    const Shape& given = operand(place).shape;
    const auto fits = [](Index wanted, Index length) { return wanted == kAny || wanted == length; };
    check(std::equal(shape.begin(), shape.end(), given.begin(), given.end(), fits),
          "an operand has the wrong shape");
    Index rows = 1;
    for (std::size_t axis = 0; axis + 1 < given.size(); ++axis) rows *= given[axis];
    const Matrix<S> matrix(rows, given.back());
    for (int p = 0; p < Matrix<S>::kPlanes; ++p) {
      const Array& array = operand(place + p * operands.size() / 2);
      check(array.shape == given, "a tangent has the wrong shape");
      copy_rows(matrix.span(p), contiguous(static_cast<double*>(array.data), rows, given.back()));
    }
    return matrix;
  }

  Real read_square(Index place) const {
    const Real matrix = read(place, {kAny, kAny});
    check(matrix.rows() == matrix.cols(), "a matrix is not square");
    return matrix;
  }

  Writer result(Index place, const Shape& shape) const {
    return Writer(checked_result(place, Array::Type::kFloat64, shape));
  }

  void write_integer(Index place, std::int32_t number) const {
    std::memcpy(checked_result(place, Array::Type::kInt32, {}).data, &number, sizeof number);
  }

  // The status is the last result. A failure fills the others, so that they can't pass for good.
  void finish(Status status, double fill = kNaN) const {
    write_integer(results.size() - 1, static_cast<std::int32_t>(status));
    if (status != Status::kOk) fill_results(fill);
  }

  void fill_results(double number) const {
    for (const Array& array : results) {
      if (array.type == Array::Type::kFloat64) Writer(array).fill(number);
    }
  }

 private:
  const Array& checked_result(Index place, Array::Type type, const Shape& shape) const {
    check(0 <= place && place < static_cast<Index>(results.size()), "a result is missing");
    check(results[place].type == type, "a result has the wrong type");
    check(results[place].shape == shape, "a result has the wrong shape");
    return results[place];
  }
};

inline constexpr char kOutOfMemory[] = "out of memory";

// Runs the named kernel on each member of a batch. Every array has `depth` leading axes, and an
// operand's may have length one. Returns the reason if that fails, and else an empty string.
std::string run_kernel(std::string_view name, Index depth, Call batch) noexcept;

}  // namespace tsjax
