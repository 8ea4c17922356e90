// Moves values between a plane and coarser or shifted grids. Each step comes with its adjoint.
#pragma once

#include "core/arithmetic.h"
#include "core/threads.h"

namespace DTCWT_BUILD {

// The windows of a plane. Their width is a power of two, and divides the plane's size.
struct PoolingWindows {
  Size size, window, count;
  Index samples;  // That a window stands for.

  PoolingWindows(const Size& plane, Index width, int axes)
      : size(plane),
        window(cube(width, axes)),
        count(ceil_div(size, window)),
        samples(volume(window)) {
    require(width > 0 && (width & (width - 1)) == 0, "a window's width is a power of two");
    require(volume(count) * volume(window) == volume(size), "windows must fill their plane");
  }

  // The windows of several planes that lie end to end.
  void stack(Index planes, int axes) {
    size[kMaxAxes - axes] *= planes;
    count[kMaxAxes - axes] *= planes;
  }

  // The same windows, on the plane that `Box::pool` makes.
  PoolingWindows pooled() const {
    PoolingWindows found = *this;
    found.size = {count[0], count[1], size[2] / 2};
    found.window = {1, 1, window[2] / 2};
    return found;
  }

  // Calls body(offset of the samples, offset of the windows, part) for parts that fit in L1.
  template <class T, class Body>
  void in_parts(Team team, Body body) const {
    constexpr Index kFits = 16384 / sizeof(T);
    if (volume(size) <= kFits) return body(0, 0, *this);
    const int axis = count[0] > 1 || window[0] > 1 ? 0 : count[1] > 1 || window[1] > 1 ? 1 : 2;
    const Index samples = volume(size) / count[axis], windows = volume(count) / count[axis];
    const Index most = ceil_div(kFits, samples);
    team.sized_for(volume(size)).share(ceil_div(count[axis], most), [&](Range parts) {
      PoolingWindows part = *this;
      for (Index k = parts.begin * most; k < std::min(parts.end * most, count[axis]); k += most) {
        part.count[axis] = std::min(most, count[axis] - k);
        part.size[axis] = part.count[axis] * window[axis];
        body(k * samples, k * windows, part);
      }
    });
  }

  // Calls body(row of samples, row of windows, whether it is the windows' first) with their
  // numbers.
  template <class Body>
  DTCWT_INLINE void for_rows(Body body) const {
    for (Index i = 0; i < count[0]; ++i) {
      for (Index j = 0; j < count[1]; ++j) {
        for (Index a = 0; a < window[0]; ++a) {
          for (Index b = 0; b < window[1]; ++b) {
            body((i * window[0] + a) * size[1] + j * window[1] + b, i * count[1] + j, a + b == 0);
          }
        }
      }
    }
  }
};

// The sum of each window: in scratch, or `values` itself for windows of one sample.
template <class T>
DTCWT_NOINLINE const T* window_sums(const T* values, const PoolingWindows& windows,
                                    Scratch& scratch) {
  if (windows.window[2] == 1) return values;
  const Index width = windows.size[2] / 2;
  Index count = windows.count[0] * windows.count[1] * width;
  T* const sums = scratch.take<T>(count);
  windows.for_rows([=](Index row, Index window_row, bool first) DTCWT_INLINE_LAMBDA {
    const T* const from = values + 2 * row * width;
    T* const to = sums + window_row * width;
    for_vectors<T>(width, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      Vector<T> pair[2];
      lanes.template load<2>(from + 2 * i, pair);
      lanes.put(to + i, first ? pair[0] + pair[1] : pair[0] + pair[1] + lanes.get(to + i));
    });
  });
  for (Index left = windows.window[2] / 2; left > 1; left /= 2) {
    for_vectors<T>(count /= 2, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      Vector<T> pair[2];
      lanes.template load<2>(sums + 2 * i, pair);
      lanes.put(sums + i, pair[0] + pair[1]);
    });
  }
  return sums;
}

// The adjoint of `window_sums`: sets each sample to its window's value, or adds that to it.
template <class T>
DTCWT_NOINLINE void spread(const T* values, const PoolingWindows& windows, bool add, T* samples) {
  Scratch scratch;
  for (Index wide = 1, count = volume(windows.count); wide < windows.window[2];
       wide *= 2, count *= 2) {
    T* const doubled = scratch.take<T>(2 * count);
    for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      Vector<T> pair[2] = {lanes.get(values + i), lanes.get(values + i)};
      lanes.template store<2>(doubled + 2 * i, pair);
    });
    values = doubled;
  }
  const Index width = windows.size[2];
  windows.for_rows([=](Index row, Index window_row, bool) DTCWT_INLINE_LAMBDA {
    const T* const from = values + window_row * width;
    T* const to = samples + row * width;
    for_vectors<T>(width, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      lanes.put(to + i, add ? lanes.get(from + i) + lanes.get(to + i) : lanes.get(from + i));
    });
  });
}

// A box of a plane, from `start` on, and its place `at` in another plane of the size `into`. The
// box may reach past its plane, which is then padded.
struct Box {
  Size plane, size, start, into, at;
  bool mirrors = false;  // Beyond the plane is its mirror image, or else its edge repeated.

  template <class T>
  DTCWT_NOINLINE void copy(const T* from, T* to) const {
    const Range inside = columns_inside();
    const Index width = size[2], shift = start[2];
    for_rows([=](Index source, Index row) DTCWT_INLINE_LAMBDA {
      const T* const values = from + source;
      T* const line = to + row;
      for_vectors<T>(inside.end - inside.begin, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        lanes.put(line + inside.begin + i, lanes.get(values + shift + inside.begin + i));
      });
      if (inside.end - inside.begin == width) return;
      for (Index i = 0; i < inside.begin; ++i) line[i] = values[sample(shift + i, 2)];
      for (Index i = inside.end; i < width; ++i) line[i] = values[sample(shift + i, 2)];
    });
  }

  // The adjoint of the function above, added to `to`.
  template <class T>
  DTCWT_NOINLINE void add_back(const T* from, T* to) const {
    const Range inside = columns_inside();
    const Index width = size[2], shift = start[2];
    for_rows([=](Index source, Index row) DTCWT_INLINE_LAMBDA {
      const T* const line = from + row;
      T* const sums = to + source;
      for_vectors<T>(inside.end - inside.begin, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        T* const place = sums + shift + inside.begin + i;
        lanes.put(place, lanes.get(place) + lanes.get(line + inside.begin + i));
      });
      if (inside.end - inside.begin == width) return;
      for (const Range outside : {Range{0, inside.begin}, Range{inside.end, width}}) {
        for (Index i = outside.begin; i < outside.end; ++i) {
          T& sum = sums[sample(shift + i, 2)];
          sum = sum + line[i];
        }
      }
    });
  }

  // The first step to the sums of windows, for a box of whole windows that lies inside its plane.
  // It adds the rows of each window, and pairs of columns. The other plane is that much smaller.
  template <class T>
  DTCWT_NOINLINE void pool(const T* from, const Size& window, T* to) const {
    const Index pitch = plane[2], rows = window[1], width = size[2] / 2;
    for_window_rows(window, [=](Index source, Index row, bool first) DTCWT_INLINE_LAMBDA {
      for_vectors<T>(width, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        Vector<T> sums[2] = {}, line[2];
        for (Index r = 0; r < rows; ++r) {
          lanes.template load_in_order<2>(from + source + r * pitch + 2 * i, line);
          DTCWT_UNROLL for (int k = 0; k < 2; ++k) sums[k] = sums[k] + line[k];
        }
        unzip<T>(sums[0], sums[1], lanes.each);
        const Vector<T> sum = sums[0] + sums[1];
        lanes.put(to + row + i, first ? sum : sum + lanes.get(to + row + i));
      });
    });
  }

  // The adjoint of the function above, added to `to`.
  template <class T>
  DTCWT_NOINLINE void unpool(const T* from, const Size& window, T* to) const {
    const Index pitch = plane[2], rows = window[1], width = size[2] / 2;
    for_window_rows(window, [=](Index source, Index row, bool) DTCWT_INLINE_LAMBDA {
      for_vectors<T>(width, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        Vector<T> twice[2] = {lanes.get(from + row + i), lanes.get(from + row + i)}, sums[2];
        zip<T>(twice[0], twice[1], lanes.each);
        for (Index r = 0; r < rows; ++r) {
          T* const place = to + source + r * pitch + 2 * i;
          lanes.template load_in_order<2>(place, sums);
          DTCWT_UNROLL for (int k = 0; k < 2; ++k) sums[k] = sums[k] + twice[k];
          lanes.template store_in_order<2>(place, sums);
        }
      });
    });
  }

 private:
  // Calls body(where the first row of some windows starts, where they start in the pooled plane,
  // whether this is their first slab).
  template <class Body>
  DTCWT_INLINE void for_window_rows(const Size& window, Body body) const {
    const Index rows = size[1] / window[1], step = window[1] * plane[2], width = into[2] / 2;
    for (Index i = 0; i < size[0]; ++i) {
      const Index source = ((start[0] + i) * plane[1] + start[1]) * plane[2] + start[2];
      const Index row = ((at[0] + i) / window[0] * into[1] + at[1]) / window[1] * width + at[2] / 2;
      const bool first = i % window[0] == 0;
      for (Index j = 0; j < rows; ++j) body(source + j * step, row + j * width, first);
    }
  }

  // The sample of the plane that stands at a position along an axis.
  DTCWT_INLINE Index sample(Index position, int axis) const {
    const Index length = plane[axis];
    if (!mirrors) return std::clamp<Index>(position, 0, length - 1);
    if (position < 0) position = -1 - position;
    if (position >= 2 * length) position %= 2 * length;
    return std::min(position, 2 * length - 1 - position);
  }

  Range columns_inside() const {
    const Index begin = std::clamp<Index>(-start[2], 0, size[2]);
    return {begin, std::clamp<Index>(plane[2] - start[2], begin, size[2])};
  }

  // Calls body(where a row of the plane starts, where the box's row starts in the other plane).
  template <class Body>
  DTCWT_INLINE void for_rows(Body body) const {
    const Box own = *this;  // The stores cannot change a copy.
    for (Index i = 0; i < own.size[0]; ++i) {
      const Index slab = own.sample(own.start[0] + i, 0) * own.plane[1];
      Index row = ((own.at[0] + i) * own.into[1] + own.at[1]) * own.into[2] + own.at[2];
      for (Index j = own.start[1]; j < own.start[1] + own.size[1]; ++j, row += own.into[2]) {
        body((slab + own.sample(j, 1)) * own.plane[2], row);
      }
    }
  }
};

// A fine grid whose points come in turn from several coarse ones, `factor` along each axis.
struct Interleaving {
  Size factor, coarse, fine;
  Index apart;  // From one coarse grid to the next.

  template <class T>
  DTCWT_NOINLINE void merge(const T* grids, T* to) const {
    for_points<T>(
        [=](Index from, Index at, auto lanes) DTCWT_INLINE_LAMBDA {
          Vector<T> pair[2] = {lanes.get(grids + from), lanes.get(grids + from + apart)};
          lanes.template store<2>(to + at, pair);
          if constexpr (!kPacked<T>) {
            prefetch<2>(to + at);
            prefetch<1, 1024>(grids + from);
            prefetch<1, 1024>(grids + from + apart);
          }
        },
        [=](Index from, Index at) DTCWT_INLINE_LAMBDA { to[at] = grids[from]; });
  }

  // The adjoint. Coarse points that lie past the fine grid are left as they are.
  template <class T>
  DTCWT_NOINLINE void separate(const T* from, T* grids) const {
    for_points<T>(
        [=](Index to, Index at, auto lanes) DTCWT_INLINE_LAMBDA {
          Vector<T> pair[2];
          lanes.template load<2>(from + at, pair);
          lanes.put(grids + to, pair[0]);
          lanes.put(grids + to + apart, pair[1]);
          if constexpr (!kPacked<T>) {
            prefetch<2>(from + at);
            prefetch<1, 1024>(grids + to);
            prefetch<1, 1024>(grids + to + apart);
          }
        },
        [=](Index to, Index at) DTCWT_INLINE_LAMBDA { grids[to] = from[at]; });
  }

 private:
  // Visits the fine grid. `pairs` and `single` take an offset in the coarse grids and one in the
  // fine.
  template <class T, class Pairs, class Single>
  DTCWT_INLINE void for_points(Pairs pairs, Single single) const {
    const Index width = fine[2], paired = factor[2] == 2 ? width / 2 : 0;
    for (Index i = 0; i < fine[0]; ++i) {
      const Index first_grid = i % factor[0] * factor[1], first_row = i / factor[0] * coarse[1];
      for (Index j = 0, grid = first_grid, coarse_row = first_row; j < fine[1]; ++j, ++grid) {
        if (grid == first_grid + factor[1]) grid = first_grid, ++coarse_row;
        const Index source = grid * factor[2] * apart + coarse_row * coarse[2];
        const Index row = (i * fine[1] + j) * width;
        for_vectors<T>(paired, [&](Index k, auto lanes) { pairs(source + k, row + 2 * k, lanes); });
        for (Index phase = 0; 2 * paired < width && phase < factor[2]; ++phase) {
          for (Index k = paired; k * factor[2] + phase < width; ++k) {
            single(source + phase * apart + k, row + k * factor[2] + phase);
          }
        }
      }
    }
  }
};

}  // namespace DTCWT_BUILD
