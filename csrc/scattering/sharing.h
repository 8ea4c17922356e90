// Lets the shifted copies of an oversampled graph share levels: those whose stride divides the
// shift, so that a shifted signal gives shifted outputs.
//
// Away from the borders, each copy's planes are then the first copy's, moved. Near them they
// differ, since each copy has borders of its own. So along each axis a plane is kept in pieces: the
// whole of the first copy, and for each other copy a strip that holds its two ends side by side. A
// piece of a plane takes one of those along each axis, and is numbered like the copies.
#pragma once

#include "scattering/pooling.h"

namespace DTCWT_BUILD {

// The shifted copies of a signal.
struct Shifts {
  int axes;
  Size signal, padded;
  Index factor, step;
  bool mirrors;

  Index count() const { return volume(cube(factor, axes)); }

  // Which shift a copy has along each axis.
  Size numbers(Index copy) const {
    Size found{};
    for (int a = kMaxAxes - 1; a >= kMaxAxes - axes; --a, copy /= factor) found[a] = copy % factor;
    return found;
  }

  // The signal as a copy sees it: padded to whole windows, and shifted.
  Box box(Index copy) const {
    Box found{signal, padded, numbers(copy), padded, {}, mirrors};
    for (int a = kMaxAxes - axes; a < kMaxAxes; ++a) {
      found.start[a] = found.start[a] * step - (factor - 1) * step / 2;
    }
    return found;
  }
};

class Pieces {
 public:
  // A shared value depends on samples at most `reach` away.
  Pieces(const Shifts& shifts, Index reach) : shifts_(shifts) {
    reach = ceil_div(reach, shifts.step) * shifts.step;
    const Index window = shifts.factor * shifts.step;
    margin_ = ceil_div(reach + window - shifts.step, window) * window;
    end_ = margin_ + reach;
  }

  // The strips cost more than they save unless they are a small part of the plane.
  bool worth_sharing() const {
    return std::all_of(shifts_.padded.end() - shifts_.axes, shifts_.padded.end(),
                       [&](Index length) { return length >= 8 * end_; });
  }

  // The size of a piece of a plane that has a value for every `unit` samples.
  Size size(Index piece, Index unit) const {
    const Size numbers = shifts_.numbers(piece);
    Size found{1, 1, 1};
    for (int a = kMaxAxes - shifts_.axes; a < kMaxAxes; ++a) {
      found[a] = (numbers[a] ? 2 * end_ : shifts_.padded[a]) / unit;
    }
    return found;
  }

  // The boxes of the signal that make up one of its pieces.
  std::vector<Box> cuts(Index piece) const {
    const Size numbers = shifts_.numbers(piece);
    std::vector<Box> found{shifts_.box(piece)};
    found[0].into = size(piece, 1);
    for (int a = 0; a < kMaxAxes; ++a) {
      for (std::size_t k = 0, count = numbers[a] ? found.size() : 0; k < count; ++k) {
        found[k].size[a] = end_;
        Box tail = found[k];
        tail.start[a] += shifts_.padded[a] - end_;
        tail.at[a] = end_;
        found.push_back(tail);
      }
    }
    return found;
  }

  struct Patch {
    Index piece;
    Box box;
  };

  // The boxes of the pieces of a plane that make up one copy of it.
  std::vector<Patch> patches(Index copy, Index unit) const {
    const Size numbers = shifts_.numbers(copy), whole = size(0, unit);
    const Index margin = margin_ / unit;
    std::vector<Patch> found{{0, {whole, whole, {}, whole, {}}}};
    for (Index a = kMaxAxes - 1, place = 1; a >= 0; --a, place *= shifts_.factor) {
      for (std::size_t k = 0, count = numbers[a] ? found.size() : 0; k < count; ++k) {
        Patch end = found[k];
        end.piece += numbers[a] * place;
        end.box.plane[a] = 2 * end_ / unit;
        end.box.size[a] = margin;
        found.push_back(end);
        end.box.start[a] = end.box.plane[a] - margin;
        end.box.at[a] = whole[a] - margin;
        found.push_back(end);
        Box& middle = found[k].box;
        middle.size[a] = whole[a] - 2 * margin;
        middle.start[a] = margin + numbers[a] * shifts_.step / unit;
        middle.at[a] = margin;
      }
    }
    return found;
  }

 private:
  Shifts shifts_;
  // In samples: how much of each end a copy takes from its strip, and how much the strip holds.
  Index margin_, end_;
};

}  // namespace DTCWT_BUILD
