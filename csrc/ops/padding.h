// Padding of the last axes and its adjoint, as ops/common/padding defines them.
#pragma once

#include "core/buffers.h"
#include "core/padding.h"

namespace DTCWT_BUILD {

// From the signal to its padded form, or in the adjoint the other way.
template <class S>
void pad(const Buffer& given, const Buffer& result, const Shape& before, bool mirrors, bool adjoint,
         Index threads) {
  const int axes = static_cast<int>(before.size());
  require(axes >= 1 && axes <= kMaxAxes, "bad axes");
  const Shape leading = given.leading(axes);
  const Planes<S> read(given, given.shape, leading.size(), false, Planes<S>::kAnyLayout);
  const Planes<S> written(result, shape_of(leading, 0, result.size(axes), axes), leading.size(),
                          false, Planes<S>::kWritten);
  const Size padded = (adjoint ? given : result).size(axes);
  const Padding padding((adjoint ? result : given).size(axes), padded, before, mirrors);
  for_planes<S>(volume(leading), volume(padded), Team{threads}, [&](Range plane, Team team) {
    Scratch scratch;
    const S* const from = Group<S>(read, plane).read(scratch);
    S* const to = Group<S>(written, plane).room(scratch);
    adjoint ? padding.fold(from, to, team) : padding.pad(from, to, team);
  });
}

}  // namespace DTCWT_BUILD
