// Counted references to blocks of doubles, which each thread recycles for itself.
//
// A filter makes a dozen small matrices in each period, and malloc would cost as much as their
// arithmetic. No block passes between threads, so nothing here needs a lock.
#pragma once

#include <utility>

#include "simd.h"

namespace tsjax {

struct Block {
  Index references;
  Block** list;  // where it goes when it is spare; null if it is freed then
  Block* next_spare;
  char padding[40];  // The numbers follow, on a cache line of their own.
};

// Blocks of up to 2^kLargestSpare doubles are kept for reuse.
#ifdef TSJAX_SANITIZE
inline constexpr int kLargestSpare = 0;  // So that a sanitizer sees each block's size and lifetime.
#else
inline constexpr int kLargestSpare = 18;
#endif

// Those of one thread, in a list for each size.
struct Spares {
  Block* lists[kLargestSpare + 1];
  Index owned;  // doubles in all its blocks of these sizes, spare or in use
};
inline thread_local Spares spares{};

Block* allocate_block(Index doubles, int size_class);  // Throws std::bad_alloc.
[[noreturn]] void fail_to_allocate();
void free_block(Block* block) noexcept;

// Between calls: frees the spare blocks, if they have grown beyond a few megabytes.
void trim_spares() noexcept;

class Storage {
 public:
  Storage() = default;
  [[gnu::always_inline]] explicit Storage(Index doubles) {
    const int size_class = 64 - __builtin_clzll(static_cast<unsigned long long>(doubles - 1) | 15);
    Spares& own = spares;
    if (size_class <= kLargestSpare && (block_ = own.lists[size_class])) {
      own.lists[size_class] = block_->next_spare;
    } else {
      block_ = allocate_block(doubles, size_class);
    }
    block_->references = 1;
  }
  Storage(const Storage& other) noexcept : block_(other.block_) {
    if (block_) ++block_->references;
  }
  Storage(Storage&& other) noexcept : block_(std::exchange(other.block_, nullptr)) {}
  Storage& operator=(Storage other) noexcept {
    std::swap(block_, other.block_);
    return *this;
  }
  [[gnu::always_inline]] ~Storage() {
    if (!block_ || --block_->references) return;
    if (block_->list) {
      block_->next_spare = std::exchange(*block_->list, block_);
    } else {
      free_block(block_);
    }
  }

  // A block that is too large for reuse starts as zeros, and takes no memory until it is written.
  bool starts_as_zeros() const { return !block_->list; }

  double* data() const { return reinterpret_cast<double*>(block_ + 1); }

 private:
  Block* block_ = nullptr;
};

}  // namespace tsjax
