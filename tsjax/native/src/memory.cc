#include "memory.h"

#include <new>

namespace tsjax {
namespace {

// Blocks of up to 2^kLargestSpare doubles are kept for reuse, within a total for each thread.
#ifdef TSJAX_SANITIZE
constexpr int kLargestSpare = 0;  // So that a sanitizer sees each block's true size and lifetime.
#else
constexpr int kLargestSpare = 18;
#endif
constexpr Index kMostSpareDoubles = Index{1} << 22;
constexpr std::align_val_t kAlignment{alignof(Block)};

struct Spares {
  Block* lists[kLargestSpare + 1] = {};
  Index doubles = 0;

  ~Spares() {
    for (Block*& list : lists) {
      while (list) ::operator delete(std::exchange(list, list->next_spare), kAlignment);
    }
  }
};

thread_local Spares spares;

}  // namespace

Block* acquire_block(Index doubles) {
  const int size_class = 64 - __builtin_clzll(static_cast<unsigned long long>(doubles - 1) | 15);
  if (size_class <= kLargestSpare) {
    doubles = Index{1} << size_class;
    Spares& own = spares;
    if (Block* block = own.lists[size_class]) {
      own.lists[size_class] = block->next_spare;
      own.doubles -= doubles;
      block->references = 1;
      return block;
    }
  }
  void* memory = ::operator new(sizeof(Block) + sizeof(double) * doubles, kAlignment, std::nothrow);
  if (!memory) throw std::bad_alloc();
  return new (memory) Block{1, size_class, nullptr};
}

void release_block(Block* block) noexcept {
  Spares& own = spares;
  if (block->size_class > kLargestSpare || own.doubles > kMostSpareDoubles) {
    return ::operator delete(block, kAlignment);
  }
  own.doubles += Index{1} << block->size_class;
  block->next_spare = std::exchange(own.lists[block->size_class], block);
}

}  // namespace tsjax
