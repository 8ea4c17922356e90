// The thread pools. Torch's own threads are best: they spin for a while after each operation, and
// would compete with any others. They are looked up at run time, which ties this build to no torch
// header or release.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <string>
#include <system_error>
#include <thread>

#if defined(_WIN32)
// <windows.h> would make macros of names such as near and min, so its two functions are declared
// here.
struct HINSTANCE__;
extern "C" __declspec(dllimport) HINSTANCE__* __stdcall GetModuleHandleA(const char*);
extern "C" __declspec(dllimport) std::intptr_t(__stdcall* __stdcall GetProcAddress(HINSTANCE__*,
                                                                                   const char*))();
#else
#include <dlfcn.h>
#endif

#include "core/sizes.h"

namespace DTCWT_BUILD {

// A job for a pool, which calls start(worker, context) on up to `count` threads. Any one worker
// finishes all the work that no other takes, so a pool may start fewer. A worker never throws.
struct Workers {
  Index count;
  void (*start)(Index worker, void* context);
  void* context;
};

// torch_parallel_for, of the stable C interface of torch 2.10 and later.
inline std::int32_t (*torch_parallel_for)(Index, Index, Index, void (*)(Index, Index, void*),
                                          void*) = nullptr;

inline void run_on_torch(Workers workers) {
  const auto start = [](Index worker, Index, void* given) {
    static_cast<Workers*>(given)->start(worker, static_cast<Workers*>(given)->context);
  };
  if (torch_parallel_for(0, workers.count, 1, start, &workers) != 0) {
    throw std::runtime_error("torch's thread pool failed to run the kernel");
  }
}

// GOMP_parallel and omp_get_thread_num, of the OpenMP library that torch has loaded.
inline void (*openmp_parallel)(void (*)(void*), void*, unsigned, unsigned) = nullptr;
inline int (*openmp_thread_number)() = nullptr;

inline void run_on_openmp(Workers workers) {
  const auto start = [](void* given) {
    const Workers& all = *static_cast<Workers*>(given);
    const Index worker = openmp_thread_number();
    if (worker < all.count) all.start(worker, all.context);
  };
  // 0 asks for torch's whole team. A smaller one would make OpenMP end the other threads.
  openmp_parallel(start, &workers, 0, 0);
}

// Threads that sleep between calls, and help one caller at a time.
class OwnPool {
 public:
  static void run(Workers workers) {
    static OwnPool& pool = *new OwnPool;  // Never destroyed, since its threads never end.
    const bool has_helpers = pool.invite(workers);
    workers.start(0, workers.context);
    if (has_helpers) pool.dismiss();
  }

 private:
  bool invite(const Workers& workers) {
    const std::lock_guard lock(mutex_);
    if (workers_) return false;
    try {
      for (; threads_ < workers.count - 1; ++threads_) std::thread([this] { help(); }).detach();
    } catch (const std::system_error&) {
      // Carry on with the threads that did start.
    }
    workers_ = &workers;
    places_ = workers.count - 1;
    invited_.notify_all();
    return true;
  }

  // A helper that has not woken by now is not waited for.
  void dismiss() {
    std::unique_lock lock(mutex_);
    places_ = 0;
    finished_.wait(lock, [this] { return helping_ == 0; });
    workers_ = nullptr;
  }

  void help() {
    for (std::unique_lock lock(mutex_);;) {
      invited_.wait(lock, [this] { return places_ > 0; });
      const Workers workers = *workers_;
      const Index worker = places_--;
      ++helping_;
      lock.unlock();
      workers.start(worker, workers.context);
      lock.lock();
      if (--helping_ == 0) finished_.notify_one();
    }
  }

  std::mutex mutex_;
  std::condition_variable invited_, finished_;
  const Workers* workers_ = nullptr;
  Index threads_ = 0, places_ = 0, helping_ = 0;
};

inline void (*run_workers)(Workers) = &OwnPool::run;

// Looks up a symbol in torch's libraries, and returns whether it was found. `torch_extension` is
// the path of torch._C, which must be loaded already.
template <class Function>
bool find_in_torch([[maybe_unused]] const std::string& torch_extension, const char* name,
                   Function& function) {
#if defined(_WIN32)
  HINSTANCE__* const library = GetModuleHandleA("torch_cpu.dll");
  void* symbol = library ? (void*)GetProcAddress(library, name) : nullptr;
#else
  void* library = dlopen(torch_extension.c_str(), RTLD_LAZY | RTLD_NOLOAD);
  void* symbol = library ? dlsym(library, name) : nullptr;
#endif
  if (symbol) function = reinterpret_cast<Function>(symbol);
  return symbol != nullptr;
}

// Selects the pool "torch", "openmp" or "own". Returns false if that pool is unavailable.
inline bool use_pool(const std::string& pool, const std::string& torch_extension) {
  if (pool == "torch") {
    if (!find_in_torch(torch_extension, "torch_parallel_for", torch_parallel_for)) return false;
    run_workers = &run_on_torch;
  } else if (pool == "openmp") {
    if (!find_in_torch(torch_extension, "GOMP_parallel", openmp_parallel) ||
        !find_in_torch(torch_extension, "omp_get_thread_num", openmp_thread_number)) {
      return false;
    }
    run_workers = &run_on_openmp;
  } else {
    require(pool == "own", "no such pool of threads");
    run_workers = &OwnPool::run;
  }
  return true;
}

}  // namespace DTCWT_BUILD
