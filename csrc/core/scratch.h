// Working memory. Each thread has a stack of it, which later calls find mapped and in cache.
#pragma once

#include <cstdint>
#include <memory>
#include <new>
#include <vector>

#if !defined(_WIN32)
#include <sys/mman.h>
#endif

#include "core/simd.h"

namespace DTCWT_BUILD {

// Asks for huge pages: faulting in a large output 4 KiB at a time costs more than computing it.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] Index bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t page = 2 << 20;
  const auto address = reinterpret_cast<std::uintptr_t>(data);
  const std::uintptr_t begin = (address + page - 1) / page * page;
  const std::uintptr_t end = (address + bytes) / page * page;
  if (begin < end) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
#endif
}

// A scoped allocator of uninitialised arrays, which start on a cache line and last until it is
// destroyed. Only the newest Scratch of a thread may be asked for more.
class Scratch {
 public:
  Scratch() : stack_(own_stack()), start_(stack_.top) { ++stack_.depth; }
  Scratch(const Scratch&) = delete;
  ~Scratch() {
    stack_.top = start_;
    if (--stack_.depth == 0 || kChecked) release();
  }

  template <class T>
  T* take(Index count) {
    return static_cast<T*>(take_bytes(count * static_cast<Index>(sizeof(T))));
  }

 private:
#if defined(__SANITIZE_ADDRESS__)
  static constexpr bool kChecked = true;  // Each array is an allocation, whose bounds are checked.
#else
  static constexpr bool kChecked = false;
#endif
  static constexpr Index kLine = 64, kLeastBlock = 4 << 20, kMostKept = 16 << 20;
  static constexpr std::align_val_t kAlignment{kChecked ? kLine : 2 << 20};

  struct Free {
    void operator()(char* data) const { ::operator delete(data, kAlignment); }
  };
  struct Block {
    std::unique_ptr<char, Free> data;
    Index bytes;
  };
  struct Top {
    std::size_t blocks = 0;  // In use. The last has `room` bytes left.
    Index room = 0;
  };
  struct Stack {
    std::vector<Block> blocks;
    Top top;
    int depth = 0;
  };

  // Looking up a plain pointer is quicker than looking up an object with a destructor.
  static Stack& own_stack() {
    static thread_local Stack* known = nullptr;
    Stack* const stack = known;
    return stack ? *stack : *(known = new_stack());
  }
  DTCWT_NOINLINE static Stack* new_stack() {
    static thread_local Stack stack;
    return &stack;
  }

  void* take_bytes(Index bytes) {
    // An odd number of lines keeps arrays from competing for the same sets of the cache.
    if (!kChecked) bytes = ((bytes + kLine - 1) / kLine | 1) * kLine;
    Top& top = stack_.top;
    if (kChecked || top.room < bytes) open_block(bytes);
    const Block& block = stack_.blocks[top.blocks - 1];
    top.room -= bytes;
    return block.data.get() + (block.bytes - top.room - bytes);
  }

  DTCWT_NOINLINE void open_block(Index bytes) {
    auto& blocks = stack_.blocks;
    const std::size_t next = stack_.top.blocks;
    if (next < blocks.size() && blocks[next].bytes < bytes) blocks.resize(next);
    if (next == blocks.size()) {
      if (!kChecked) bytes = std::max(bytes, kLeastBlock);
      Block block{{static_cast<char*>(::operator new(bytes, kAlignment)), {}}, bytes};
      prefer_huge_pages(block.data.get(), bytes);
      blocks.push_back(std::move(block));
    }
    stack_.top = {next + 1, blocks[next].bytes};
  }

  DTCWT_NOINLINE void release() {
    std::size_t kept = stack_.top.blocks;
    for (Index bytes = 0; !kChecked && kept < stack_.blocks.size(); ++kept) {
      if ((bytes += stack_.blocks[kept].bytes) > kMostKept) break;
    }
    stack_.blocks.resize(kept);
  }

  Stack& stack_;
  const Top start_;
};

}  // namespace DTCWT_BUILD
