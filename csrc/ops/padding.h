// Padding of the last axes and its adjoint, as ops/common/padding defines them.
#pragma once

#include <algorithm>

#include "core/buffers.h"
#include "core/threads.h"

namespace DTCWT_BUILD {

template <class S>
class Padding {
 public:
  // From the signal to its padded form, or in the adjoint the other way.
  static void run(const Buffer& given, const Buffer& result, const Shape& before, bool mirrors,
                  bool adjoint, Index threads) {
    const int axes = static_cast<int>(before.size());
    require(axes >= 1 && axes <= kMaxAxes, "bad axes");
    const Shape leading = given.leading(axes);
    const Planes<S> read(given, given.shape, leading.size(), false, Planes<S>::kAnyLayout);
    const Planes<S> written(result, shape_of(leading, 0, result.size(axes), axes), leading.size(),
                            false, Planes<S>::kWritten);
    const Padding padding((adjoint ? result : given).size(axes),
                          (adjoint ? given : result).size(axes), before, mirrors);
    const auto job = [&](Range plane, Team team) {
      Scratch scratch;
      const S* const from = Group<S>(read, plane).read(scratch);
      S* const to = Group<S>(written, plane).room(scratch);
      adjoint ? padding.fold(from, to, team) : padding.pad(from, to, team);
    };
    for_planes<S>(volume(leading), volume(padding.padded_), Team{threads}, job);
  }

 private:
  static constexpr Index kZero = -1;

  Padding(const Size& size, const Size& padded, const Shape& before, bool mirrors)
      : size_(size), padded_(padded), mirrors_(mirrors) {
    std::copy(before.begin(), before.end(), before_.end() - before.size());
    require(checked_volume(size) > 0 && checked_volume(padded) > 0, "a padded axis is empty");
    for (int a = 0; a < kMaxAxes; ++a) {
      require(before_[a] >= 0 && before_[a] <= padded[a] - size[a], "the margins do not fit");
    }
  }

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

  void pad(const S* signal, S* whole, Team team) const {
    for (Index z = 0; z < padded_[0]; ++z) {
      team.sized_for(padded_[1] * padded_[2]).share(padded_[1], [&](Range rows) {
        for (Index y = rows.begin, slice = source(0, z); y < rows.end; ++y) {
          S* const to = whole + (z * padded_[1] + y) * padded_[2];
          const Index row = source(1, y);
          if (slice == kZero || row == kZero) {
            std::fill_n(to, padded_[2], S{});
            continue;
          }
          const S* const from = signal + (slice * size_[1] + row) * size_[2];
          std::copy_n(from, size_[2], to + before_[2]);
          for_margins([&](Index x, Index sample) { to[x] = mirrors_ ? from[sample] : S{}; });
        }
      });
    }
  }

  void fold(const S* whole, S* signal, Team team) const {
    const auto add_margins = [&](const S* from, S* to) {
      if (mirrors_) for_margins([&](Index x, Index sample) { to[sample] += from[x]; });
    };
    for (Index slice = 0; slice < size_[0]; ++slice) {
      team.sized_for(size_[1] * size_[2]).share(size_[1], [&](Range rows) {
        for (Index row = rows.begin; row < rows.end; ++row) {
          const Index own = (slice + before_[0]) * padded_[1] + row + before_[1];
          S* const to = signal + (slice * size_[1] + row) * size_[2];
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
        const S* const from = whole + (z * padded_[1] + y) * padded_[2];
        S* const to = signal + (slice * size_[1] + row) * size_[2];
        for (Index x = 0; x < size_[2]; ++x) to[x] += from[before_[2] + x];
        add_margins(from, to);
      }
    }
  }

  Size size_, padded_, before_{};
  bool mirrors_;
};

}  // namespace DTCWT_BUILD
