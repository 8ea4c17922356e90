// Pads one plane, or one packed group of planes, as ops/common/padding defines it.
#pragma once

#include <algorithm>

#include "core/threads.h"

namespace DTCWT_BUILD {

class Padding {
 public:
  Padding(const Size& size, const Size& padded, const Shape& before, bool mirrors)
      : size_(size), padded_(padded), mirrors_(mirrors) {
    std::copy(before.begin(), before.end(), before_.end() - before.size());
    require(checked_volume(size) > 0 && checked_volume(padded) > 0, "a padded axis is empty");
    for (int a = 0; a < kMaxAxes; ++a) {
      require(before_[a] >= 0 && before_[a] <= padded[a] - size[a], "the margins do not fit");
    }
  }

  template <class T>
  void pad(const T* signal, T* whole, Team team) const {
    for (Index z = 0; z < padded_[0]; ++z) {
      team.sized_for(padded_[1] * padded_[2]).share(padded_[1], [&](Range rows) {
        for (Index y = rows.begin, slice = source(0, z); y < rows.end; ++y) {
          T* const to = whole + (z * padded_[1] + y) * padded_[2];
          const Index row = source(1, y);
          if (slice == kZero || row == kZero) {
            std::fill_n(to, padded_[2], T{});
            continue;
          }
          const T* const from = signal + (slice * size_[1] + row) * size_[2];
          std::copy_n(from, size_[2], to + before_[2]);
          for_margins([&](Index x, Index sample) { to[x] = mirrors_ ? from[sample] : T{}; });
        }
      });
    }
  }

  // The adjoint of `pad`.
  template <class T>
  void fold(const T* whole, T* signal, Team team) const {
    const auto add_margins = [&](const T* from, T* to) {
      if (mirrors_) for_margins([&](Index x, Index sample) { to[sample] = to[sample] + from[x]; });
    };
    for (Index slice = 0; slice < size_[0]; ++slice) {
      team.sized_for(size_[1] * size_[2]).share(size_[1], [&](Range rows) {
        for (Index row = rows.begin; row < rows.end; ++row) {
          const Index own = (slice + before_[0]) * padded_[1] + row + before_[1];
          T* const to = signal + (slice * size_[1] + row) * size_[2];
          std::copy_n(whole + own * padded_[2] + before_[2], size_[2], to);
          add_margins(whole + own * padded_[2], to);
        }
      });
    }
    // Several rows of the margins may add to one of the signal's, so one thread takes them all.
    for (Index z = 0; mirrors_ && z < padded_[0]; ++z) {
      for (Index y = 0, slice = source(0, z); y < padded_[1]; ++y) {
        const Index row = source(1, y);
        if (slice + before_[0] == z && row + before_[1] == y) continue;
        const T* const from = whole + (z * padded_[1] + y) * padded_[2];
        T* const to = signal + (slice * size_[1] + row) * size_[2];
        for (Index x = 0; x < size_[2]; ++x) to[x] = to[x] + from[before_[2] + x];
        add_margins(from, to);
      }
    }
  }

 private:
  static constexpr Index kZero = -1;

  // The sample that stands at a padded position along an axis, or kZero.
  Index source(int axis, Index position) const {
    const Index length = size_[axis];
    Index i = position - before_[axis];
    if (i >= 0 && i < length) return i;
    if (!mirrors_) return kZero;
    if (i < -length || i >= 2 * length) i = floor_mod(i, 2 * length);
    return i < 0 ? -1 - i : i < length ? i : 2 * length - 1 - i;
  }

  // Calls use(position, sample) for both margins of a row.
  template <class Use>
  DTCWT_INLINE void for_margins(Use use) const {
    for (Index x = 0; x < before_[2]; ++x) use(x, source(2, x));
    for (Index x = before_[2] + size_[2]; x < padded_[2]; ++x) use(x, source(2, x));
  }

  Size size_, padded_, before_{};
  bool mirrors_;
};

}  // namespace DTCWT_BUILD
