// A mock of CUDA's driver, libcuda.so.1, with the functions that Triton and torch call.
// It loads and launches any kernel and runs none. ../simulator.py does that.
#include <cuda.h>
#include <stdint.h>

enum { SHARED_MEMORY_BYTES = 99 << 10, MOST_THREADS = 1024 };
static void* const HANDLE = (void*)1;

// Gives the caller a value through its first parameter, and succeeds.
#define ANSWER(result, value) \
  {                           \
    *(result) = (value);      \
    return CUDA_SUCCESS;      \
  }
#define ACCEPT           \
  {                      \
    return CUDA_SUCCESS; \
  }

// clang-format off
CUresult cuInit(unsigned flags) ACCEPT
CUresult cuDriverGetVersion(int *version) ANSWER(version, 13000)
CUresult cuGetErrorString(CUresult error, const char **text) ANSWER(text, "an error of the mock")

CUresult cuDeviceGet(CUdevice *device, int ordinal) ANSWER(device, ordinal)
// Triton reads only the size of shared memory.
CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice device)
  ANSWER(value, SHARED_MEMORY_BYTES)
CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice device) ANSWER(context, HANDLE)
CUresult cuDevicePrimaryCtxGetState(CUdevice device, unsigned *flags, int *is_active)
  ANSWER(is_active, 1)
CUresult cuCtxGetCurrent(CUcontext *context) ANSWER(context, HANDLE)
CUresult cuCtxSetCurrent(CUcontext context) ACCEPT
CUresult cuCtxGetDevice(CUdevice *device) ANSWER(device, 0)
CUresult cuCtxGetLimit(size_t *value, CUlimit limit) ANSWER(value, 0)
CUresult cuCtxSetLimit(CUlimit limit, size_t value) ACCEPT

CUresult cuModuleLoadData(CUmodule *module, const void *image) ANSWER(module, HANDLE)
CUresult cuModuleUnload(CUmodule module) ACCEPT
CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name)
  ANSWER(function, HANDLE)
CUresult cuFuncGetAttribute(int *value, CUfunction_attribute attribute, CUfunction function)
  ANSWER(value, attribute == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK ? MOST_THREADS : 0)
CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute attribute, int value) ACCEPT
CUresult cuFuncSetCacheConfig(CUfunction function, CUfunc_cache config) ACCEPT

// Triton asks for the address that a tensor has on the device.
CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr pointer)
  ANSWER((CUdeviceptr *)value, pointer)
CUresult cuStreamIsCapturing(CUstream stream, CUstreamCaptureStatus *status)
  ANSWER(status, CU_STREAM_CAPTURE_STATUS_NONE)
CUresult cuLaunchKernelEx(const CUlaunchConfig *config, CUfunction function, void **parameters,
                          void **extra) ACCEPT
    // clang-format on
