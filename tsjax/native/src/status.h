// Those of the codes in status.py that a kernel can return.
#pragma once

#include <cstdint>

namespace tsjax {

enum class Status : std::int32_t {
  kOk = 0,
  kNotFinite = 1,
  kInfiniteData = 2,
  kNonstationary = 3,
  kIndeterminate = 4,
  kExplosive = 5,
  kNoUniqueSolution = 6,
  kInvalidCovariance = 8,
  kStochasticSingularity = 9,
  kNoSteadyFilter = 10,
  kIllConditioned = 11,
  kUnidentifiedStart = 13,
  kNotCollapsible = 14,
  kCollinearStart = 16,
};

inline Status require(bool condition, Status failure) { return condition ? Status::kOk : failure; }

// List causes before their consequences.
template <class... Later>
Status first_failure(Status first, Later... later) {
  ((first = first == Status::kOk ? later : first), ...);
  return first;
}

template <class Value>
struct Checked {
  Value value;
  Status status;
};

}  // namespace tsjax
