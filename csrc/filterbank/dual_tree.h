// Picks the kernel for a stage of Kingsbury's transform. Other stages take the general loops.
#pragma once

#include "filterbank/dual_tree_2d.h"
#include "filterbank/dual_tree_banks.h"

namespace DTCWT_BUILD {

// The banks that have specialised kernels. Each takes seconds to compile, so they cover float32 and
// the usual filters: level-1 filters of up to 7 or 19 taps, and q-shift filters of up to 10 or 14.
using Banks = std::tuple<UndecimatedBank<float, 3>, QShiftBank<float, 10>,
                         UndecimatedBank<float, 9>, QShiftBank<float, 14>>;
template <int K>
using BankNumber = std::tuple_element_t<K, Banks>;
constexpr int kBanks = std::tuple_size_v<Banks>;

// Whether a stage has a real lowpass or none, and every other choice of two branches as bands.
template <class S>
bool is_dual_tree(const Stage<S>& stage, int axes) {
  if (sizeof(S) != 4 || axes > 2 || stage.border == Border::kZero) return false;
  if (stage.folds[0] || stage.banks[0] != stage.banks[axes - 1]) return false;
  int bands = 0;
  for (const Subband& subband : stage.subbands) {
    const bool is_lowpass = subband.branches[0] + subband.branches[axes - 1] == 0;
    if (subband.slots.empty() != is_lowpass) return false;
    bands += !is_lowpass;
  }
  return bands == (1 << axes) - 1;
}

template <int K = 0>
int first_that_fits(const BankSpec& bank) {
  if constexpr (K == kBanks) {
    return kGeneralLoops;
  } else {
    return BankNumber<K>::fits(bank) ? K : first_that_fits<K + 1>(bank);
  }
}

template <class S>
void choose_kernels(Plan<S>& plan) {
  for (Stage<S>& stage : plan.stages) {
    stage.kernel = is_dual_tree(stage, plan.axes) ? first_that_fits(stage.banks[0]) : kGeneralLoops;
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
  if (axes == 2) {
    return std::make_unique<DualTree2d<T, Bank>>(stage.banks[0], axis, stage.source, subbands);
  }
  if constexpr (!kPacked<T>) {
    return std::make_unique<DualTree1d<T, Bank>>(stage.banks[0], *axis, stage.source, subbands);
  }
  return nullptr;
}

// Makes the stage's specialised kernel, or returns null if it takes the general loops.
template <class T, int K = 0>
std::unique_ptr<StageKernel<T>> kernel_for(const Stage<Scalar<T>>& stage, const Axis* axis,
                                           int axes) {
  if constexpr (K == kBanks || !std::is_same_v<Scalar<T>, float>) {
    return nullptr;
  } else {
    return stage.kernel == K ? dual_tree_kernel<T, BankNumber<K>>(stage, axis, axes)
                             : kernel_for<T, K + 1>(stage, axis, axes);
  }
}

}  // namespace DTCWT_BUILD
