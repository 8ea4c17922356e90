// What the kernels ask of the process: torch's threads, and memory.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <new>
#include <stdexcept>
#include <string>
#include <vector>

#if defined(_WIN32)
#define NOMINMAX
#include <windows.h>
#else
#include <dlfcn.h>
#include <sys/mman.h>
#endif

#include "simd.h"

namespace DTCWT_BUILD {

// torch_parallel_for of torch's stable C interface. Looking it up at run time shares torch's own
// pool, whichever OpenMP that is, and ties this build to no torch header or release.
using ParallelFor = std::int32_t (*)(Index, Index, Index, void (*)(Index, Index, void*), void*);
inline ParallelFor torch_parallel_for = nullptr;

// `torch_extension` is the path of torch._C, which must be loaded already.
inline bool attach_to_torch([[maybe_unused]] const std::string& torch_extension) {
#if defined(_WIN32)
  const HMODULE library = GetModuleHandleA("torch_cpu.dll");
  void* symbol = library ? (void*)GetProcAddress(library, "torch_parallel_for") : nullptr;
#else
  void* library = dlopen(torch_extension.c_str(), RTLD_LAZY | RTLD_NOLOAD);
  void* symbol = library ? dlsym(library, "torch_parallel_for") : nullptr;
#endif
  if (symbol) torch_parallel_for = reinterpret_cast<ParallelFor>(symbol);
  return symbol != nullptr;
}

// Calls body(worker, task) for each task, in parallel where torch's pool is attached. A worker
// takes its own run of tasks in order, which keeps threads off each other's pages, and then helps
// with the others' runs, so that a slow or busy core does not hold up the rest.
template <class Body>
void for_tasks(Index workers, Index tasks, Body body) {
  if (workers == 1 || !torch_parallel_for) {
    for (Index task = 0; task < tasks; ++task) body(0, task);
    return;
  }
  struct alignas(64) Run {
    std::atomic<Index> taken{0};
  };
  std::vector<Run> runs(workers);
  auto work = [&](Index worker) {
    for (Index k = 0; k < workers; ++k) {
      const Index owner = (worker + k) % workers, end = tasks * (owner + 1) / workers;
      for (Index task; (task = tasks * owner / workers + runs[owner].taken++) < end;) {
        body(worker, task);
      }
    }
  };
  const auto start = [](Index worker, Index, void* context) {
    (*static_cast<decltype(work)*>(context))(worker);
  };
  if (torch_parallel_for(0, workers, 1, start, &work) != 0) {
    throw std::runtime_error("torch's thread pool failed to run the kernel");
  }
}

// Faulting in a large fresh output 4 KiB at a time costs more than computing it.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] Index bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t page = 2 << 20;
  const auto address = reinterpret_cast<std::uintptr_t>(data);
  const std::uintptr_t begin = (address + page - 1) / page * page;
  const std::uintptr_t end = (address + bytes) / page * page;
  if (begin < end) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
#endif
}

// Uninitialised values that start on a cache line.
template <class T>
class Scratch {
 public:
  explicit Scratch(Index count)
      : data_(static_cast<T*>(::operator new(count * sizeof(T), kAlignment))) {
    prefer_huge_pages(data(), count * sizeof(T));
  }
  T* data() const { return data_.get(); }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Release {
    void operator()(T* data) const { ::operator delete(data, kAlignment); }
  };
  std::unique_ptr<T, Release> data_;
};

}  // namespace DTCWT_BUILD
