// Picks the kernel for a stage of Kingsbury's transform. Other stages take the general loops.
#pragma once

#include "dual_tree_2d.h"
#include "dual_tree_banks.h"

namespace DTCWT_BUILD {

// Each kernel takes seconds to compile, so there are some for float32 and the shortest filters
// only.
using ShortFirstBank = UndecimatedBank<float, 3>;
using ShortLaterBank = QShiftBank<float, 10>;

// Whether a stage has a real lowpass or none, and every other choice of two branches as bands.
template <class S>
bool is_dual_tree(const Stage<S>& stage, int axes) {
  if (sizeof(S) != 4 || axes > 2 || stage.border == Border::kZero) return false;
  if (stage.banks[0] != stage.banks[axes - 1]) return false;
  int bands = 0;
  for (const Subband& subband : stage.subbands) {
    const bool is_lowpass = subband.branches[0] + subband.branches[axes - 1] == 0;
    if (subband.slots.empty() != is_lowpass) return false;
    bands += !is_lowpass;
  }
  return bands == (1 << axes) - 1;
}

template <class S>
void choose_kernels(Plan<S>& plan) {
  for (Stage<S>& stage : plan.stages) {
    stage.kernel = !is_dual_tree(stage, plan.axes)        ? KernelKind::kGeneral
                   : ShortFirstBank::fits(stage.banks[0]) ? KernelKind::kShortFirst
                   : ShortLaterBank::fits(stage.banks[0]) ? KernelKind::kShortLater
                                                          : KernelKind::kGeneral;
  }
}

template <class T, class Bank>
std::unique_ptr<StageKernel<T>> dual_tree_kernel(const Stage<float>& stage, const Axis* axis,
                                                 int axes) {
  const Subband* subbands[4] = {};
  for (const Subband& subband : stage.subbands) {
    subbands[axes == 1 ? subband.branches[0] : 2 * subband.branches[0] + subband.branches[1]] =
        &subband;
  }
  if (axes == 2)
    return std::make_unique<DualTree2d<T, Bank>>(stage.banks[0], axis, stage.source, subbands);
  if constexpr (!kPacked<T>) {
    return std::make_unique<DualTree1d<T, Bank>>(stage.banks[0], *axis, stage.source, subbands);
  }
  return nullptr;
}

// Null for a stage that takes the general loops.
template <class T>
std::unique_ptr<StageKernel<T>> kernel_for(const Stage<Scalar<T>>& stage, const Axis* axis,
                                           int axes) {
  if constexpr (std::is_same_v<Scalar<T>, float>) {
    if (stage.kernel == KernelKind::kShortFirst)
      return dual_tree_kernel<T, ShortFirstBank>(stage, axis, axes);
    if (stage.kernel == KernelKind::kShortLater)
      return dual_tree_kernel<T, ShortLaterBank>(stage, axis, axes);
  }
  return nullptr;
}

}  // namespace DTCWT_BUILD
