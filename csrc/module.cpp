// The Python module. It is built once for each instruction set, under the name DTCWT_BUILD.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "filterbank/spectral_lines.h"
#include "filterbank/transform.h"
#include "ops/band_convolution.h"
#include "ops/bivariate.h"
#include "ops/channel_mix.h"
#include "ops/continuous.h"
#include "ops/dwt.h"
#include "ops/gain.h"
#include "ops/halving.h"
#include "ops/histogram.h"
#include "ops/lattice.h"
#include "ops/loss.h"
#include "ops/magnitude.h"
#include "ops/octaves.h"
#include "ops/padding.h"
#include "ops/similarity.h"
#include "ops/soft_threshold.h"
#include "ops/spectral.h"
#include "ops/undecimated.h"
#include "scattering/oversampling.h"

namespace nb = nanobind;

// Any floating-point array in the CPU's memory. It is never converted, since a copy would take the
// results in place of the caller's tensor.
template <>
struct nb::detail::type_caster<DTCWT_BUILD::Buffer> {
  NB_TYPE_CASTER(DTCWT_BUILD::Buffer, const_name("Buffer"))

  DTCWT_NOINLINE bool from_python(handle source, std::uint32_t, cleanup_list*) noexcept {
    using DTCWT_BUILD::Type;
    const auto array = std::make_shared<nb::ndarray<nb::device::cpu>>();
    if (!nb::try_cast(source, *array, false) || !array->is_valid()) return false;
    const dlpack::dtype type = array->dtype();
    const auto is = [&](dlpack::dtype_code code, int bits) {
      return type.code == static_cast<int>(code) && type.bits == bits && type.lanes == 1;
    };
    if (is(dlpack::dtype_code::Float, 32)) {
      value.type = Type::kFloat32;
    } else if (is(dlpack::dtype_code::Float, 64)) {
      value.type = Type::kFloat64;
    } else if (is(dlpack::dtype_code::Float, 16)) {
      value.type = Type::kFloat16;
    } else if (is(dlpack::dtype_code::Bfloat, 16)) {
      value.type = Type::kBFloat16;
    } else {
      return false;
    }
    value.data = array->data();
    value.shape.assign(array->shape_ptr(), array->shape_ptr() + array->ndim());
    value.strides.assign(array->stride_ptr(), array->stride_ptr() + array->ndim());
    value.owner = array;
    return true;
  }
};

namespace DTCWT_BUILD {

template <class S>
void bind_kernels(nb::module_ kernels) {
  using namespace nb::literals;
  const nb::call_guard<nb::gil_scoped_release> unlocked;
  nb::class_<Plan<S>>(kernels, "Plan")
      .def("__init__",
           [](Plan<S>* place, int axes, const std::vector<StageSpec>& stages,
              std::vector<int> outputs, const std::vector<int>& slots, bool repeat_padding) {
             choose_kernels(*new (place)
                                Plan<S>(axes, stages, std::move(outputs), slots, repeat_padding));
           })
      .def("with_taps",
           [](const Plan<S>& plan, const Buffer& taps) {
             Plan<S> changed = plan.with_taps(taps.values<S>({plan.most_taps}));
             choose_kernels(changed);
             return changed;
           })
      .def("set_responses",
           [](Plan<S>& plan, std::size_t stage, int axis, Index count, const Buffer& responses) {
             plan.set_responses(stage, axis, count, responses.values<S>({4, 2, count, 2}));
           })
      .def("run", &transform<S>, "signal"_a, "outputs"_a, "synthesise"_a, "threads"_a,
           "multiple"_a = 1, "mirrors"_a = false, "planar"_a = false, unlocked)
      .def("run_planar", &transform_planar<S>, unlocked)
      .def("tap_gradient", &tap_gradient<S>, unlocked)
      .def("distance", &distance<S>, unlocked);
  nb::class_<Graph<S>>(kernels, "Graph")
      .def(nb::init<std::vector<Plan<S>>, const std::vector<NodeSpec>&, std::vector<Index>, double,
                    bool, Index, Index, Index, bool>())
      .def("run", &run_graph<S>, unlocked)
      .def("run_for_one_result", &run_for_one_result<S>, unlocked);
  nb::class_<Dwt<S>>(kernels, "Dwt")
      .def(nb::init<const std::vector<std::vector<DwtAxisSpec>>&, bool, bool, Shape,
                    std::vector<bool>, bool>())
      .def("run", &Dwt<S>::run, unlocked)
      .def("run_stacked", &Dwt<S>::run_stacked, unlocked);
  nb::class_<SpectralLines<S>>(kernels, "SpectralLines")
      .def(nb::init<const std::vector<SpectralLevelSpec>&>())
      .def("run", &SpectralLines<S>::run, unlocked);
  kernels.def("unwind_rings", &unwind_rings<S>, unlocked);
  kernels.def("halvings", &halvings<S>, unlocked);
  kernels.def("pad", &pad<S>, unlocked);
  kernels.def("magnitudes", &magnitudes<S>, unlocked);
  kernels.def("soft_threshold", &soft_threshold<S>, unlocked);
  kernels.def("mix_channels", &mix_channels<S>, unlocked);
  kernels.def("convolve_bands", &BandConvolution<S>::convolve, unlocked);
  kernels.def("correlate_bands", &BandConvolution<S>::correlate, unlocked);
  kernels.def("bivariate", &Bivariate<S>::run, unlocked);
  kernels.def("fold_spectra", &Folding<S>::run, unlocked);
  kernels.def("undecimated", &Undecimated<S>::run, unlocked);
  kernels.def("apply_gains", &apply_gains<S>, unlocked);
  kernels.def("similarity", &Similarity<S>::run, unlocked);
  kernels.def("lattice", &lattice<S>, unlocked);
  kernels.def("pick_frequencies", &pick_frequencies<S>, unlocked);
  kernels.def("band_shares", &band_shares<S>, unlocked);
}

}  // namespace DTCWT_BUILD

// The extra step expands DTCWT_BUILD before nanobind pastes it into names.
#define DTCWT_MODULE(name, variable) NB_MODULE(name, variable)

DTCWT_MODULE(DTCWT_BUILD, module) {
  nb::set_leak_warnings(false);  // Caches of plans live until the process ends.
  DTCWT_BUILD::bind_kernels<float>(module.def_submodule("float32"));
  DTCWT_BUILD::bind_kernels<double>(module.def_submodule("float64"));
  module.def("use_pool", &DTCWT_BUILD::use_pool);
  module.attr("compiler") = DTCWT_COMPILER;
#if defined(DTCWT_PLAIN_VECTORS)
  module.attr("has_vectors") = false;
#else
  module.attr("has_vectors") = true;
#endif
}
