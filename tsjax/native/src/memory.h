// Counted references to blocks of doubles, which each thread recycles for itself.
//
// A filter makes a dozen small matrices in each period, and malloc would cost as much as their
// arithmetic. No block passes between threads, so nothing here needs a lock.
#pragma once

#include <utility>

#include "simd.h"

namespace tsjax {

struct alignas(64) Block {
  Index references;
  int size_class;  // It holds 2^size_class doubles.
  Block* next_spare;
};

// Throws std::bad_alloc. The block has one reference.
Block* acquire_block(Index doubles);
void release_block(Block* block) noexcept;

class Storage {
 public:
  Storage() = default;
  explicit Storage(Index doubles) : block_(acquire_block(doubles)) {}
  Storage(const Storage& other) noexcept : block_(other.block_) {
    if (block_) ++block_->references;
  }
  Storage(Storage&& other) noexcept : block_(std::exchange(other.block_, nullptr)) {}
  Storage& operator=(Storage other) noexcept {
    std::swap(block_, other.block_);
    return *this;
  }
  ~Storage() {
    if (block_ && --block_->references == 0) release_block(block_);
  }

  double* data() const { return reinterpret_cast<double*>(block_ + 1); }

 private:
  Block* block_ = nullptr;
};

}  // namespace tsjax
