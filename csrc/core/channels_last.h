// Lets a kernel that works on planes write a tensor whose channels lie last in memory.
//
// The kernel runs on a few channels of one item at a time, which are transposed on their way in and
// out while they are in the cache.
#pragma once

#include "core/buffers.h"
#include "core/threads.h"

namespace DTCWT_BUILD {

// Transposes a `rows` by `columns` matrix. The pitches are the row strides of source and result.
template <class S>
DTCWT_NOINLINE void copy_transposed(const S* from, Index from_pitch, Index rows, Index columns,
                                    S* to, Index to_pitch) {
  constexpr int n = kLanes<S>;
  const auto square = [=](Index row, Index column, auto down, auto across) DTCWT_INLINE_LAMBDA {
    Packed<S> v[n];
    DTCWT_UNROLL for (int k = 0; k < n; ++k) {
      v[k] = across.get(from + (row + std::min(k, down.count - 1)) * from_pitch + column);
    }
    transpose<S>(v);
    DTCWT_UNROLL for (int k = 0; k < n; ++k) {
      if (k < across.count) down.put(to + (column + k) * to_pitch + row, v[k]);
    }
  };
  // The longer side goes outermost, so that the other's cache lines are used whole.
  const bool by_rows = rows > columns;
  for (Index i = 0; i < std::max(rows, columns); i += n) {
    for (Index j = 0; j < std::min(rows, columns); j += n) {
      const Index row = by_rows ? i : j, column = by_rows ? j : i;
      const int down = static_cast<int>(std::min<Index>(n, rows - row));
      const int across = static_cast<int>(std::min<Index>(n, columns - column));
      down == n&& across == n ? square(row, column, Lanes<S, true>{}, Lanes<S, true>{})
                              : square(row, column, Lanes<S, false>{down}, Lanes<S, false>{across});
    }
  }
}

// Whether a buffer (items, channels, [bands], *size) lies as (items, *size, channels, [bands]).
template <class S>
bool has_channels_last(const Buffer& buffer, int axes) {
  const Index rank = buffer.shape.size();
  if (buffer.type != kTypeOf<S> || rank < axes + 2 || rank > axes + 3) return false;
  Buffer moved = buffer;
  for (Shape* const each : {&moved.shape, &moved.strides}) {
    std::rotate(each->begin() + 1, each->end() - axes, each->end());
  }
  return moved.is_dense_from(0) && !buffer.is_dense_from(0);
}

// Calls kernel(buffers, threads), which writes the last buffer. If that one is channels-last, the
// kernel runs on contiguous copies of a few channels at a time.
template <class S, class Kernel>
void keeping_channels_last(const std::vector<Buffer>& buffers, int axes, Index threads,
                           const Kernel& kernel) {
  const Buffer& result = buffers.back();
  if (!has_channels_last<S>(result, axes)) return kernel(buffers, threads);
  const Index items = result.shape[0], channels = result.shape[1];
  for (const Buffer& buffer : buffers) {
    require(Index(buffer.shape.size()) >= axes + 2 && buffer.shape[0] == items &&
                buffer.shape[1] == channels && buffer.data && buffer.type == kTypeOf<S>,
            "the buffers have other items, channels or dtypes");
  }
  prefer_huge_pages(result.data, volume(result.shape) * sizeof(S));
  // A block has as many channels as fill a cache line, or a vector.
  const Index most = std::max<Index>(64 / sizeof(S), kLanes<S>), blocks = ceil_div(channels, most);
  const auto block = [&](Index item, Index first, Index own_threads) {
    Scratch scratch;
    std::vector<Buffer> parts = buffers;
    const auto move = [&](std::size_t k, bool inwards) {
      const Buffer& whole = buffers[k];
      const Index places = volume(whole.size(axes));
      S* const outer = static_cast<S*>(whole.data) + item * whole.strides[0] +
                       (first ? first * whole.strides[1] : 0);
      S* const inner = static_cast<S*>(parts[k].data);
      const Index count = volume(parts[k].shape) / places;
      const Index pitch = volume(whole.leading(axes)) / items;
      inwards ? copy_transposed(outer, pitch, places, count, inner, places)
              : copy_transposed(inner, places, count, places, outer, pitch);
    };
    for (std::size_t k = 0; k < parts.size(); ++k) {
      Buffer& part = parts[k];
      part.shape[0] = 1, part.shape[1] = std::min(most, channels - first);
      if (!has_channels_last<S>(buffers[k], axes)) {
        part.data = static_cast<S*>(part.data) + item * part.strides[0] + first * part.strides[1];
        continue;
      }
      part.data = scratch.take<S>(volume(part.shape));
      Index stride = 1;
      for (std::size_t a = part.shape.size(); a-- > 0; stride *= part.shape[a]) {
        part.strides[a] = stride;
      }
      if (k + 1 < parts.size()) move(k, true);
    }
    kernel(parts, own_threads);
    move(parts.size() - 1, false);
  };
  const Team team = Team{threads}.sized_for(volume(result.shape));
  const bool has_enough = items * blocks >= team.threads;
  (has_enough ? team : Team{}).share(items * blocks, [&](Range mine) {
    for (Index k = mine.begin; k < mine.end; ++k) {
      block(k / blocks, k % blocks * most, has_enough ? 1 : threads);
    }
  });
}

}  // namespace DTCWT_BUILD
