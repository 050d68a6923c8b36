// Finds a kernel by its name, and loops it over a batch.
#include "kernels.h"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace tsjax {
namespace {

using Kernel = void (*)(const Call&);

Kernel find_kernel(std::string_view name) {
  static constexpr std::pair<std::string_view, Kernel> kKernels[] = {
      {"invert", kernels::invert},
      {"whiten", kernels::whiten},
      {"is_stable", kernels::is_stable},
      {"stein", kernels::stein},
      {"riccati", kernels::riccati},
      {"quadratic", kernels::quadratic},
      {"quadratic_change", kernels::quadratic_change},
      {"quadratic_change_adjoint", kernels::quadratic_change_adjoint},
      {"loglik", kernels::loglik},
      {"score", kernels::score},
      {"score_tangent", kernels::score_tangent},
      {"terms", kernels::terms},
      {"terms_tangent", kernels::terms_tangent},
      {"filter", kernels::filter},
      {"forecast", kernels::forecast},
      {"smooth", kernels::smooth},
  };
  for (const auto& [known, kernel] : kKernels) {
    if (known == name) return kernel;
  }
  throw std::invalid_argument("there is no such kernel");
}

// Treats subnormal numbers as zero while it lives, as XLA does. The powers of a stable matrix pass
// through them, and they are up to a hundred times slower.
class FlushSubnormals {
#if defined(__x86_64__)
 public:
  FlushSubnormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(before_); }

 private:
  unsigned before_ = _mm_getcsr();
#elif defined(__aarch64__)
 public:
  FlushSubnormals() {
    asm volatile("mrs %0, fpcr" : "=r"(before_));
    asm volatile("msr fpcr, %0" : : "r"(before_ | 1 << 24));
  }
  ~FlushSubnormals() { asm volatile("msr fpcr, %0" : : "r"(before_)); }

 private:
  std::uint64_t before_;
#endif
};

// An array of a batch, whose `member` steps through it.
struct Cursor {
  Array* member;
  char* first;
  Shape bytes;  // to move along each axis of the batch

  Cursor(Array& array, const Shape& batch, bool may_repeat)
      : member(&array), first(static_cast<char*>(array.data)), bytes(batch.size()) {
    check(array.shape.size() >= batch.size(), "an array lacks the batch's axes");
    check(array.type != Array::Type::kOther, "an array is neither float64 nor int32");
    const Shape leading(array.shape.begin(), array.shape.begin() + batch.size());
    array.shape.erase(array.shape.begin(), array.shape.begin() + batch.size());
    Index size = array.size() * (array.type == Array::Type::kFloat64 ? 8 : 4);
    for (Index axis = batch.size() - 1; axis >= 0; --axis) {
      check(leading[axis] == batch[axis] || (may_repeat && leading[axis] == 1),
            "the arrays disagree on the batch's shape");
      bytes[axis] = leading[axis] == 1 ? 0 : size;
      size *= leading[axis];
    }
  }

  void move_to(Index position, const Shape& batch) const {
    char* data = first;
    for (Index axis = batch.size() - 1; axis >= 0; --axis) {
      data += position % batch[axis] * bytes[axis];
      position /= batch[axis];
    }
    member->data = data;
  }
};

void run_batch(Kernel kernel, Index depth, Call& call) {
  check(!call.results.empty(), "a result is missing");
  if (!depth) return kernel(call);
  const Shape& shape = call.results[0].shape;
  check(0 <= depth && depth <= static_cast<Index>(shape.size()), "an array lacks the batch's axes");
  const Shape batch(shape.begin(), shape.begin() + depth);
  std::vector<Cursor> cursors;
  cursors.reserve(call.operands.size() + call.results.size());
  for (Array& operand : call.operands) cursors.emplace_back(operand, batch, true);
  for (Array& result : call.results) cursors.emplace_back(result, batch, false);
  const Index count = Array{nullptr, Array::Type::kOther, batch}.size();
  for (Index position = 0; position < count; ++position) {
    for (const Cursor& cursor : cursors) cursor.move_to(position, batch);
    kernel(call);
  }
}

}  // namespace

std::string run_kernel(std::string_view name, Index depth, Call batch) noexcept {
  [[maybe_unused]] const FlushSubnormals flush;
  std::string reason;
  try {
    run_batch(find_kernel(name), depth, batch);
  } catch (const std::bad_alloc&) {
    reason = kOutOfMemory;
  } catch (const std::length_error&) {
    reason = kOutOfMemory;
  } catch (const std::exception& error) {
    reason = error.what();
  }
  trim_spares();
  return reason;
}

}  // namespace tsjax
