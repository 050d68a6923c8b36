#include "kalman.h"

namespace tsjax {

// Cosines would cost as much as a small filter, so each thread keeps those that it has needed.
Real chirp(Index periods, Index states) {
  constexpr Index kLongest = 1009;
  thread_local std::vector<double> table;
  thread_local Index rows = 0, cols = 0;
  periods = std::min(periods, kLongest);
  if (periods > rows || states > cols) {
    const Index more_rows = std::max(rows, periods), more_cols = std::max(cols, states);
    table.resize(more_rows * more_cols + kLanes);
    rows = more_rows, cols = more_cols;
    for (Index j = 0; j < cols; ++j) {
      const double frequency = std::sqrt(j + std::exp(1.0));
      for (Index t = 0; t < rows; ++t) table[t * cols + j] = std::cos(t * t * frequency);
    }
  }
  const Real result(periods, states);
  combine(result.span(), Span(), 1, {table.data(), periods, states, cols, 1});
  return result;
}

template class Kalman<double>;
template class Kalman<Dual>;

}  // namespace tsjax
