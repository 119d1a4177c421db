// Memory for the core's arrays. A small solve makes hundreds of them, and asking the system for each would
// take a fifth of its time.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>
#include <vector>

namespace cfcore {

inline constexpr std::size_t memory_alignment = 64;  // of the widest vector register

// From this thread's pool if it has one with room, or else from the system.
void* allocate_bytes(std::size_t count);
// On any thread. Null is allowed.
void release_bytes(void* memory) noexcept;

// While it lives, this thread's small arrays are cut from one slab, and their places are used again. None of
// them may outlive it. The slab then waits for the next pool, so that only a thread's first solve needs a new
// one.
class MemoryPool {
 public:
  MemoryPool();
  ~MemoryPool();
  MemoryPool(const MemoryPool&) = delete;
  MemoryPool& operator=(const MemoryPool&) = delete;

 private:
  friend void* allocate_bytes(std::size_t);
  friend void release_bytes(void*) noexcept;
  struct Header;
  static constexpr int size_classes = 13;  // each twice the last, from 64 bytes to 256 KiB

  Header* take(std::size_t bytes);

  MemoryPool* outer_;  // of a solve whose callback has started this one
  char* slab_;
  std::size_t used_ = 0;
  std::array<Header*, size_classes> released_ = {};
  std::atomic<long> in_use_{0};  // arrays; counted only in a build with assertions
};

template <class Value>
struct PoolAllocator {
  using value_type = Value;

  PoolAllocator() = default;
  template <class Other>
  PoolAllocator(const PoolAllocator<Other>&) {}

  Value* allocate(std::size_t count) {
    if (count > PTRDIFF_MAX / sizeof(Value)) throw std::bad_array_new_length();
    return static_cast<Value*>(allocate_bytes(count * sizeof(Value)));
  }
  void deallocate(Value* values, std::size_t) noexcept { release_bytes(values); }
  friend bool operator==(PoolAllocator, PoolAllocator) { return true; }
  friend bool operator!=(PoolAllocator, PoolAllocator) { return false; }
};

// The core's own vector. Only what the caller gives or gets is a plain std::vector.
template <class Value>
using Vector = std::vector<Value, PoolAllocator<Value>>;

template <class Value, class... Arguments>
std::shared_ptr<Value> make_pooled(Arguments&&... arguments) {
  return std::allocate_shared<Value>(PoolAllocator<Value>(), std::forward<Arguments>(arguments)...);
}

struct ReleaseBytes {
  void operator()(void* memory) const noexcept { release_bytes(memory); }
};

// Numbers that are not initialised, and so not touched until they are used.
template <class Value>
using Buffer = std::unique_ptr<Value[], ReleaseBytes>;

template <class Value>
Buffer<Value> make_buffer(std::size_t count) {
  return Buffer<Value>(PoolAllocator<Value>().allocate(count));
}

}  // namespace cfcore
