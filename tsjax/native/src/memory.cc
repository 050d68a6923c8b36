#include "memory.h"

#include <cstdlib>
#include <new>

namespace tsjax {
namespace {

constexpr Index kMostSpareDoubles = Index{1} << 21;
constexpr std::align_val_t kAlignment{64};

void free_spares() noexcept {
  for (Block*& list : spares.lists) {
    while (list) free_block(std::exchange(list, list->next_spare));
  }
  spares.owned = 0;
}

// Apart from `spares`, since a destructor would put a check on every use of that.
struct AtThreadExit {
  ~AtThreadExit() { free_spares(); }
};

}  // namespace

Block* allocate_block(Index doubles, int size_class) {
  [[maybe_unused]] thread_local AtThreadExit cleanup;
  Block** const list = size_class <= kLargestSpare ? &spares.lists[size_class] : nullptr;
  if (list) spares.owned += doubles = Index{1} << size_class;
  const std::size_t bytes = sizeof(Block) + sizeof(double) * doubles;
  void* memory = list ? ::operator new(bytes, kAlignment, std::nothrow) : std::calloc(bytes, 1);
  if (!memory) fail_to_allocate();
  return new (memory) Block{0, list, nullptr, {}};
}

void fail_to_allocate() { throw std::bad_alloc(); }

void free_block(Block* block) noexcept {
  block->list ? ::operator delete(block, kAlignment) : std::free(block);
}

void trim_spares() noexcept {
  if (spares.owned > kMostSpareDoubles) free_spares();
}

}  // namespace tsjax
