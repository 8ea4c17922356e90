// Shares work among threads.
#pragma once

#include <atomic>
#include <exception>

#include "core/pools.h"
#include "core/scratch.h"
#include "core/sizes.h"

namespace DTCWT_BUILD {

// A thread is worth waking for this many samples.
constexpr Index kGrain = 4096;
// A plane is worth splitting, with a wait after every step, from this many samples on.
constexpr Index kLargePlane = 1 << 15;
constexpr Index kTasksPerThread = 16;

// Refers to a function of a Range. Unlike std::function, it never allocates.
class RangeFunction {
 public:
  template <class Function>
  RangeFunction(const Function& function)
      : function_(&function),
        call_([](const void* f, Range range) { (*static_cast<const Function*>(f))(range); }) {}
  void operator()(Range range) const { call_(function_, range); }

 private:
  const void* function_;
  void (*call_)(const void*, Range);
};

// The threads that work on something together. A team of one is the calling thread.
struct Team {
  Index threads = 1;

  // A team of only as many threads as are worth waking for this number of samples.
  Team sized_for(Index samples) const {
    return {std::clamp<Index>(std::min(threads, samples / kGrain), 1, 4096)};
  }

  // Calls body on parts of [0, count), of `least` or more if each thread can have that many.
  template <class Body>
  DTCWT_INLINE void share(Index count, const Body& body, Index least = 1) const {
    if (threads > 1 && count > 1) return in_parallel(count, body, least);
    if (count > 0) body(Range{0, count});
  }

 private:
  // A worker takes its own run of tasks in order, which keeps threads off each other's pages, and
  // then helps with the others' runs, so that a slow or busy core does not hold up the rest.
  DTCWT_NOINLINE void in_parallel(Index count, RangeFunction body, Index least) const {
    const Index workers = std::min(threads, count);
    const Index tasks = workers * std::clamp<Index>(count / workers / least, 1, kTasksPerThread);
    struct alignas(64) Run {
      std::atomic<Index> taken{0};
      std::exception_ptr failure;
    };
    std::vector<Run> runs(workers);
    auto work = [&](Index worker) {
      try {
        const Scratch held;  // So that the thread's memory is not given back between tasks.
        for (Index k = 0; k < workers; ++k) {
          const Index owner = (worker + k) % workers, end = tasks * (owner + 1) / workers;
          for (Index task; (task = tasks * owner / workers + runs[owner].taken++) < end;) {
            body({count * task / tasks, count * (task + 1) / tasks});
          }
        }
      } catch (...) {
        runs[worker].failure = std::current_exception();
      }
    };
    const auto start = [](Index worker, void* context) {
      (*static_cast<decltype(work)*>(context))(worker);
    };
    run_workers({workers, start, &work});
    for (const Run& run : runs) {
      if (run.failure) std::rethrow_exception(run.failure);
    }
  }
};

// Calls job(planes, team) for each plane, or for each group that fills the lanes of a packed T.
// A thread takes whole planes, and does all their steps while they are in cache. Large planes that
// are left over are done one by one, by all the threads.
template <class T, class Job>
void for_planes(Index planes, Index samples, Team team, const Job& job) {
  constexpr Index group = kPacked<T> ? kLanes<Scalar<T>> : 1;
  team = team.sized_for(planes * samples);
  const Index shared = !kPacked<T> && samples >= kLargePlane ? planes % team.threads : 0;
  const Scratch held;
  team.share(ceil_div(planes - shared, group), [&](Range mine) {
    for (Index k = mine.begin; k < mine.end; ++k) {
      job(Range{k * group, std::min((k + 1) * group, planes)}, Team{});
    }
  });
  for (Index plane = planes - shared; plane < planes; ++plane) job(Range{plane, plane + 1}, team);
}

}  // namespace DTCWT_BUILD
