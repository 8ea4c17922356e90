// Rows in scratch for the dual-tree kernels: lines with their borders, and a ring of filtered rows.
#pragma once

#include "core/arithmetic.h"
#include "core/scratch.h"
#include "filterbank/geometry.h"

namespace DTCWT_BUILD {

// An axis as synthesis sees it: the coefficients, with their trees interleaved and no padding.
inline Axis coefficients_of(Axis axis) {
  axis.size = 2 * axis.count;
  axis.stride = 2;
  axis.before = 0;
  return axis;
}

// Lines of scalars that have room for `Halo` values of border on each side.
template <class S, int Halo>
class Lines {
  static constexpr Index n = kLanes<S>;
  static constexpr Lanes<S, true> kWhole{};

 public:
  static constexpr Index kMargin = (Halo + n - 1) / n * n;
  const Index pitch;

  // For lines of at most `length` values of the padded axis.
  Lines(const Axis& axis, Index length)
      : pitch(2 * kMargin + ceil_div(length, 2 * n) * 2 * n), axis_(axis) {}

  // Allocates `count` lines and returns the first. Their margins are zeroed, since vector loads
  // reach past the values and must find ordinary numbers there.
  S* take(Index count, Scratch& scratch) const {
    S* const lines = scratch.take<S>(count * pitch) + kMargin;
    for (S* line = lines; line < lines + count * pitch; line += pitch) {
      for (Index i = -kMargin; i < 0; i += n) kWhole.put(line + i, Packed<S>{});
      for (Index i = pitch - 2 * kMargin - 2 * n; i < pitch - kMargin; i += n) {
        kWhole.put(line + i, Packed<S>{});
      }
    }
    return lines;
  }

  // Copies a whole row in. `extend` comes later, so that its loads need not wait for these stores.
  DTCWT_INLINE void copy(const S* row, S* line) const {
    copy_values(row, axis_.size, line + axis_.before);
  }

  // Fills in the padding and the borders of lines that hold whole rows.
  DTCWT_INLINE void extend(S* lines, Index count) const {
    if (axis_.padded() || axis_.size < Halo) return extend_by_value(lines, count);
    const Index size = axis_.size, step = pitch;
    const bool periodic = axis_.periodic();
    for (S* line = lines; line < lines + count * step; line += step) {
      DTCWT_UNROLL for (Index i = 0; i < kMargin; i += n) {
        const Packed<S> head = kWhole.get(line + i), tail = kWhole.get(line + size - n - i);
        kWhole.put(line - n - i, periodic ? tail : Interleaved<S>::backwards(head));
        kWhole.put(line + size + i, periodic ? head : Interleaved<S>::backwards(tail));
      }
    }
  }

  // Fills a line with part of a long row and its borders. read(first, count, to) gets its values.
  template <class Read>
  DTCWT_INLINE void fill(Range part, S* line, Read read) const {
    if (part.end - part.begin == axis_.count * axis_.stride) {
      read(0, axis_.size, line + axis_.before);
      return extend(line, 1);
    }
    // Whole pairs, for rows of complex numbers.
    constexpr Index halo = Halo + Halo % 2;
    const Index begin = std::max(part.begin - halo, axis_.before);
    const Index end = std::min(part.end + halo, axis_.before + axis_.size);
    read(begin - axis_.before, end - begin, line + begin - part.begin);
    for (const Range border : {Range{part.begin - Halo, begin}, Range{end, part.end + Halo}}) {
      for (Index i = border.begin; i < border.end; ++i) {
        const Index sample = axis_.sample(i), first = sample / 2 * 2;
        S pair[2 * n];
        read(first, std::min<Index>(2, axis_.size - first), pair);
        line[i - part.begin] = pair[sample - first];
      }
    }
  }

  static DTCWT_INLINE void copy_values(const S* from, Index count, S* to) {
    for_vectors<S>(count, [=](Index i, auto lanes)
                              DTCWT_INLINE_LAMBDA { lanes.put(to + i, lanes.get(from + i)); });
  }

 private:
  DTCWT_NOINLINE void extend_by_value(S* lines, Index count) const {
    const Index end = axis_.before + axis_.size;
    for (const Range border :
         {Range{-Halo, axis_.before}, Range{end, axis_.count * axis_.stride + Halo}}) {
      for (Index i = border.begin; i < border.end; ++i) {
        const Index source = axis_.before + axis_.sample(i);
        for (Index k = 0; k < count; ++k) lines[k * pitch + i] = lines[k * pitch + source];
      }
    }
  }

  const Axis axis_;
};

// Tables hold offsets in bytes, since an address cannot scale an index by the size of a vector.
template <class T>
DTCWT_INLINE T* after_bytes(T* start, Index bytes) {
  using Byte = std::conditional_t<std::is_const_v<T>, const char, char>;
  return reinterpret_cast<T*>(reinterpret_cast<Byte*>(start) + bytes);
}

// The layout of a ring buffer, which holds the rows of a padded and extended axis between the
// horizontal and vertical filters.
class Ring {
 public:
  // At most `rows` rows are in use at a time, and `halo` more on each side. `pitch` is in bytes.
  Ring(const Axis& axis, Index halo, Index rows, Index pitch)
      : halo_(halo), length_(axis.count * axis.stride), periodic_(axis.periodic()) {
    const Index capacity = rows + 2 * halo;
    bytes = capacity * pitch;
    offsets_.resize(length_ + 2 * halo);
    for (Index i = 0, slot = 0; i < length_ + 2 * halo;
         ++i, slot = slot + 1 == capacity ? 0 : slot + 1) {
      offsets_[i] = slot * pitch;
    }
    for (Index k = 0; !periodic_ && k < 2 * halo; ++k) {
      const Index i = k < halo ? k - halo : length_ + k - halo;
      offsets_[i + halo] = offsets_[axis.fold(i, length_).first + halo];
    }
  }

  // The rows that must have been made before `range` is filtered. Reflections fall within them.
  Range reach(Range range) const {
    if (periodic_) return {range.begin - halo_, range.end + halo_};
    return {std::max<Index>(0, range.begin - halo_), std::min(length_, range.end + halo_)};
  }

  // The offset of this row, and then those of the rows after it.
  const Index* from(Index row) const { return offsets_.data() + halo_ + row; }

  Index bytes;

 private:
  Index halo_, length_;
  bool periodic_;
  std::vector<Index> offsets_;
};

}  // namespace DTCWT_BUILD
