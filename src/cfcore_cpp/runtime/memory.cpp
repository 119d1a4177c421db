#include "runtime/memory.hpp"

#include <cassert>
#include <functional>
#include <new>
#include <thread>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace cfcore {
namespace {

#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t slab_bytes = 0;  // the sanitizer can only watch arrays that come from the system
#else
constexpr std::size_t slab_bytes = 2 << 20;
#endif

#ifdef NDEBUG
constexpr bool counts_arrays = false;
#else
constexpr bool counts_arrays = true;
#endif

thread_local MemoryPool* this_threads_pool = nullptr;

// Slabs between two solves. There is no lock, which a forked child could inherit.
std::array<std::atomic<char*>, 256> idle_slabs;

// A thread starts at the same place each time, and so usually gets the slab that its cache holds.
std::atomic<char*>& idle_slab(std::size_t attempt) {
  const std::size_t start = std::hash<std::thread::id>()(std::this_thread::get_id());
  return idle_slabs[(start + attempt) % idle_slabs.size()];
}

// Touching a large array for the first time takes a fault for each page, so ask for huge ones, as NumPy does.
void advise_huge_pages([[maybe_unused]] char* memory, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t huge_page = 2 << 20;
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(memory) % huge_page;
  if (bytes >= 2 * huge_page)
    madvise(memory + skipped, (bytes - skipped) / huge_page * huge_page, MADV_HUGEPAGE);
#endif
}

char* from_system(std::size_t bytes) {
  char* const memory = static_cast<char*>(::operator new(bytes, std::align_val_t{memory_alignment}));
  advise_huge_pages(memory, bytes);
  return memory;
}

void to_system(void* memory) { ::operator delete(memory, std::align_val_t{memory_alignment}); }

}  // namespace

// It stands just before each array.
struct alignas(memory_alignment) MemoryPool::Header {
  MemoryPool* pool = nullptr;  // null if the array is from the system
  int size_class = 0;
  Header* next_released = nullptr;
};

MemoryPool::MemoryPool() : outer_(this_threads_pool), slab_(nullptr) {
  for (std::size_t attempt = 0; !slab_ && attempt < idle_slabs.size(); ++attempt) {
    if (std::atomic<char*>& place = idle_slab(attempt); place) slab_ = place.exchange(nullptr);
  }
  if (!slab_) slab_ = from_system(slab_bytes);
  this_threads_pool = this;
}

MemoryPool::~MemoryPool() {
  assert(in_use_ == 0);
  this_threads_pool = outer_;
  for (std::size_t attempt = 0; attempt < idle_slabs.size(); ++attempt) {
    char* empty = nullptr;
    if (idle_slab(attempt).compare_exchange_strong(empty, slab_)) return;
  }
  to_system(slab_);
}

// Null if there is no room.
MemoryPool::Header* MemoryPool::take(std::size_t bytes) {
  if (bytes > memory_alignment << (size_classes - 1)) return nullptr;
  int size_class = 0;
  while (memory_alignment << size_class < bytes) ++size_class;
  if (Header*& released = released_[size_class]) return std::exchange(released, released->next_released);
  const std::size_t end = used_ + sizeof(Header) + (memory_alignment << size_class);
  if (end > slab_bytes) return nullptr;
  return new (slab_ + std::exchange(used_, end)) Header{this, size_class};
}

void* allocate_bytes(std::size_t count) {
  using Header = MemoryPool::Header;
  MemoryPool* const pool = this_threads_pool;
  if (Header* const header = pool ? pool->take(count) : nullptr) {
    if (counts_arrays) ++pool->in_use_;
    return header + 1;
  }
  return new (from_system(sizeof(Header) + count)) Header + 1;
}

// The place of an array from another thread's pool stays unused until that pool ends.
void release_bytes(void* memory) noexcept {
  if (!memory) return;
  MemoryPool::Header* const header = static_cast<MemoryPool::Header*>(memory) - 1;
  MemoryPool* const pool = header->pool;
  if (!pool) return to_system(header);
  if (counts_arrays) --pool->in_use_;
  if (pool == this_threads_pool)
    header->next_released = std::exchange(pool->released_[header->size_class], header);
}

}  // namespace cfcore
