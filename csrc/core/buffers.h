// The caller's tensors. Their shapes are checked here, and nothing past here checks a bound.
#pragma once

#include <optional>

#include "core/arithmetic.h"
#include "core/packing.h"
#include "core/scratch.h"
#include "core/sizes.h"

namespace DTCWT_BUILD {

enum class Type { kFloat16, kBFloat16, kFloat32, kFloat64 };
template <class S>
constexpr Type kTypeOf = sizeof(S) == 4 ? Type::kFloat32 : Type::kFloat64;

struct Buffer {
  void* data = nullptr;
  Type type = Type::kFloat32;
  Shape shape, strides;
  std::shared_ptr<void> owner;

  // The size of the last axes, and the shape of those ahead of them.
  Size size(int axes) const {
    require(static_cast<int>(shape.size()) >= axes, "a buffer has too few axes");
    Size found{1, 1, 1};
    std::copy(shape.end() - axes, shape.end(), found.end() - axes);
    return found;
  }
  Shape leading(int axes) const {
    require(static_cast<int>(shape.size()) >= axes, "a buffer has too few axes");
    return {shape.begin(), shape.end() - axes};
  }

  bool is_dense_from(std::size_t first) const {
    Index expected = 1;
    for (std::size_t a = shape.size(); a-- > first; expected *= shape[a]) {
      if (shape[a] > 1 && strides[a] != expected) return volume(shape) == 0;
    }
    return true;
  }

  void check_shape(const Shape& expected) const {
    require(shape == expected, "a buffer does not have the shape that the kernel needs");
    require(data || volume(shape) == 0, "a buffer has no memory");
  }

  // Returns the data, after checking that it is contiguous, of type S and of this shape.
  template <class S>
  S* values(const Shape& expected) const {
    check_shape(expected);
    require(type == kTypeOf<S> && is_dense_from(0), "a buffer is strided or of another dtype");
    return static_cast<S*>(data);
  }

  // Like `values`, for an output. That is likely to be fresh memory, so it asks for huge pages.
  template <class S>
  S* result(const Shape& expected) const {
    S* const found = values<S>(expected);
    prefer_huge_pages(found, volume(shape) * sizeof(S));
    return found;
  }
};

using Optional = std::optional<Buffer>;

inline float from_bfloat16(std::uint16_t bits) {
  return reinterpreted<float>(std::uint32_t{bits} << 16);
}

inline float from_float16(std::uint16_t bits) {
  const std::uint32_t sign = std::uint32_t{bits & 0x8000u} << 16, rest = bits & 0x7FFFu;
  const std::uint32_t normal = (rest << 13) + ((127u - 15) << 23) * (1 + (rest >= 0x7C00));
  const auto subnormal = reinterpreted<std::uint32_t>(static_cast<int>(rest) * 0x1p-24f);
  // A mask, since a conditional would keep the compiler from vectorising the loop.
  const std::uint32_t is_subnormal = 0u - (rest < 0x400);
  return reinterpreted<float>(sign | (subnormal & is_subnormal) | (normal & ~is_subnormal));
}

// A buffer of shape (*leading, [channels], *inner), as planes for a kernel to read or write.
template <class S>
class Planes {
 public:
  enum Use {
    kAnyLayout,  // Read, with any strides, and perhaps in half precision. At most 3 inner axes.
    kRead,       // Read, with the inner axes dense.
    kWritten,
  };

  Planes(const Buffer& buffer, const Shape& shape, std::size_t leading, bool channels, Use use)
      : buffer_(buffer), leading_(leading), inner_(leading + channels) {
    buffer.check_shape(shape);
    const bool half = buffer.type == Type::kFloat16 || buffer.type == Type::kBFloat16;
    require(buffer.type == kTypeOf<S> || half, "a buffer is of another dtype");
    in_order_ = !half && buffer.is_dense_from(inner_);
    require(in_order_ || use == kAnyLayout, "a buffer is strided or of another dtype");
    values_ = volume(Shape(shape.begin() + inner_, shape.end()));
    channel_stride_ = channels ? buffer.strides[leading] : 0;
    plane_stride_ = leading > 0 ? buffer.strides[leading - 1] : 0;
    for (std::size_t a = 1; a < leading; ++a) {
      if (buffer.strides[a - 1] != buffer.strides[a] * shape[a]) plane_stride_ = kUneven;
    }
    if (use == kWritten) prefer_huge_pages(buffer.data, volume(shape) * sizeof(S));
  }

  // Whether neighbouring planes alternate in memory, as channels-last images do.
  bool alternate() const {
    return !in_order_ && leading_ > 0 && buffer_.strides[leading_ - 1] == 1 &&
           buffer_.shape[leading_ - 1] % kLanes<S> == 0;
  }

  // Whether channels that are `step` apart are contiguous and follow each other in memory.
  bool adjoin(Index step) const { return in_order_ && step * channel_stride_ == values_; }

 private:
  template <class>
  friend class Group;
  static constexpr Index kUneven = -1;  // As the stride from plane to plane.

  Index offset_of(Index plane) const {
    if (plane_stride_ != kUneven) return plane * plane_stride_;
    Index offset = 0;
    for (std::size_t a = leading_; a-- > 0; plane /= buffer_.shape[a]) {
      offset += plane % buffer_.shape[a] * buffer_.strides[a];
    }
    return offset;
  }

  // Calls row(offset, length, stride) for each row of the plane at an offset.
  template <class Row>
  void for_rows(Index offset, Row row) const {
    if (buffer_.is_dense_from(inner_)) return row(offset, values_, 1);
    const int axes = static_cast<int>(buffer_.shape.size() - inner_);
    const Size size = buffer_.size(axes);
    Size strides{};
    std::copy(buffer_.strides.end() - axes, buffer_.strides.end(), strides.end() - axes);
    for (Index i = 0; i < size[0]; ++i) {
      for (Index j = 0; j < size[1]; ++j) {
        row(offset + i * strides[0] + j * strides[1], size[2], strides[2]);
      }
    }
  }

  // Converts `count` values that are `stride` apart.
  DTCWT_NOINLINE void convert(Index offset, Index count, Index stride, S* __restrict to) const {
    const auto copy = [&](const auto* __restrict from, auto widen) {
      if (stride == 1) {
        for (Index i = 0; i < count; ++i) to[i] = widen(from[i]);
      } else {
        for (Index i = 0; i < count; ++i) to[i] = widen(from[i * stride]);
      }
    };
    if (buffer_.type == kTypeOf<S>) {
      return copy(static_cast<const S*>(buffer_.data) + offset, [](S value) { return value; });
    }
    const auto* const halves = static_cast<const std::uint16_t*>(buffer_.data) + offset;
    buffer_.type == Type::kFloat16 ? copy(halves, [](auto bits) { return from_float16(bits); })
                                   : copy(halves, [](auto bits) { return from_bfloat16(bits); });
  }

  void gather(Index offset, S* to) const {
    for_rows(offset, [&](Index start, Index length, Index stride) {
      convert(start, length, stride, to);
      to += length;
    });
  }

  // For planes that alternate: each position already lies in memory as a packed element.
  void gather_packed(Index offset, Packed<S>* to) const {
    for_rows(offset, [&](Index start, Index length, Index stride) {
      for (Index i = 0; i < length; ++i, ++to) {
        if (buffer_.type == kTypeOf<S>) {
          const S* const from = static_cast<const S*>(buffer_.data) + start + i * stride;
          std::memcpy(to, from, sizeof *to);
          prefetch<1>(from);
        } else {
          S lanes[kLanes<S>];
          convert(start + i * stride, kLanes<S>, 1, lanes);
          std::memcpy(to, lanes, sizeof *to);
        }
      }
    });
  }

  const Buffer& buffer_;
  std::size_t leading_, inner_;  // Where the channels' axis is, and where the inner axes start.
  bool in_order_;
  Index values_, channel_stride_, plane_stride_;
};

// One plane, or those that are packed into the lanes of T. Spare lanes repeat the last plane.
template <class T>
class Group {
  using S = Scalar<T>;
  static constexpr int kPlanes = kPacked<T> ? kLanes<S> : 1;

 public:
  Group(const Planes<S>& planes, Range range) : planes_(planes), count_(range.end - range.begin) {
    for (int k = 0; k < kPlanes; ++k) {
      offsets_[k] = k < count_ ? planes.offset_of(range.begin + k) : offsets_[k - 1];
    }
  }

  // Returns the values of a channel, or of several adjacent ones: in place if the layout allows,
  // and otherwise as a copy in scratch.
  const T* read(Scratch& scratch, Index channel = 0, Index channels = 1) const {
    const Index start = channel * planes_.channel_stride_, values = channels * planes_.values_;
    if constexpr (!kPacked<T>) {
      if (planes_.in_order_) return data() + offsets_[0] + start;
    }
    T* const copy = scratch.take<T>(values);
    if constexpr (!kPacked<T>) {
      planes_.gather(offsets_[0] + start, copy);
    } else if (planes_.in_order_) {
      read_part(start, values, copy);
    } else if (planes_.alternate()) {
      planes_.gather_packed(offsets_[0] + start, copy);
    } else {
      Scratch inner;
      S* const apart = inner.take<S>(kPlanes * values);
      Index offsets[kPlanes];
      for (int k = 0; k < kPlanes; ++k) {
        planes_.gather(offsets_[k] + start, apart + (offsets[k] = k * values));
      }
      pack(apart, offsets, values, copy);
    }
    return copy;
  }

  // Returns memory in which to compute a channel: the buffer itself, or scratch for packed planes.
  // Pass it to `write` afterwards.
  T* room(Scratch& scratch, Index channel = 0, Index channels = 1) const {
    if constexpr (kPacked<T>) {
      return scratch.take<T>(channels * planes_.values_);
    } else {
      return data() + offsets_[0] + channel * planes_.channel_stride_;
    }
  }
  void write(const T* room, Index channel = 0, Index channels = 1) const {
    write_part(channel * planes_.channel_stride_, channels * planes_.values_, room);
  }

  // For packed elements: a run of values, from an offset within each plane.
  void read_part(Index offset, Index count, T* to) const {
    if constexpr (kPacked<T>) pack(data() + offset, offsets_, count, to);
  }
  void write_part(Index offset, Index count, const T* from) const {
    if constexpr (kPacked<T>) unpack(from, count_, offsets_, count, data() + offset);
  }

 private:
  S* data() const { return static_cast<S*>(planes_.buffer_.data); }

  const Planes<S>& planes_;
  Index count_, offsets_[kPlanes];
};

}  // namespace DTCWT_BUILD
