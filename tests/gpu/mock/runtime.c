// A mock of CUDA's runtime, which is preloaded in place of the real one's functions.
// Device memory is host memory, everything finishes as it is called, and no kernel runs.
#include <cuda_runtime_api.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#define ANSWER(result, value) \
  {                           \
    *(result) = (value);      \
    return cudaSuccess;       \
  }
#define ACCEPT          \
  {                     \
    return cudaSuccess; \
  }

// Devices.

static const size_t MEMORY_BYTES = (size_t)80 << 30;
static __thread int current_device;

static int setting(const char* name, int usual) {
  const char* text = getenv(name);
  return text ? atoi(text) : usual;
}

static int device_count(void) {
  const char* visible = getenv("CUDA_VISIBLE_DEVICES");
  return visible && !*visible ? 0 : setting("MOCK_CUDA_DEVICES", 1);
}

cudaError_t cudaSetDevice(int device) {
  if (device >= device_count()) return cudaErrorInvalidDevice;
  current_device = device;
  return cudaSuccess;
}

// The properties are an H100's, apart from the name and perhaps the capability.
cudaError_t cudaGetDeviceProperties(struct cudaDeviceProp* properties, int device) {
  int capability = setting("MOCK_CUDA_CAPABILITY", 90);
  *properties = (struct cudaDeviceProp){
      .name = "Mock GPU",
      .major = capability / 10,
      .minor = capability % 10,
      .totalGlobalMem = MEMORY_BYTES,
      .l2CacheSize = 50 << 20,
      .multiProcessorCount = 132,
      .warpSize = 32,
      .maxThreadsPerBlock = 1024,
      .maxThreadsPerMultiProcessor = 2048,
      .maxGridSize = {INT32_MAX, 65535, 65535},
      .regsPerBlock = 65536,
      .regsPerMultiprocessor = 65536,
      .sharedMemPerBlock = 48 << 10,
      .sharedMemPerBlockOptin = 227 << 10,
      .sharedMemPerMultiprocessor = 227 << 10,
  };
  return cudaSuccess;
}

// clang-format off
cudaError_t cudaGetDeviceCount(int *count) ANSWER(count, device_count())
cudaError_t cudaGetDevice(int *device) ANSWER(device, current_device)
cudaError_t cudaDeviceGetAttribute(int *value, enum cudaDeviceAttr attribute, int device)
  ANSWER(value, 1)
cudaError_t cudaDeviceCanAccessPeer(int *can, int device, int peer) ANSWER(can, 0)
cudaError_t cudaDriverGetVersion(int *version) ANSWER(version, CUDART_VERSION)
cudaError_t cudaRuntimeGetVersion(int *version) ANSWER(version, CUDART_VERSION)
cudaError_t cudaGetLastError(void) ACCEPT
cudaError_t cudaPeekAtLastError(void) ACCEPT
    // clang-format on

    // Memory. A page costs nothing until it is touched, so a test may allocate more than there is.

    typedef struct Allocation {
  char* start;
  size_t bytes;
  enum cudaMemoryType type;
  struct Allocation* next;
} Allocation;

static Allocation* allocations;
static pthread_mutex_t allocations_lock = PTHREAD_MUTEX_INITIALIZER;

static cudaError_t allocate(void** start, size_t bytes, enum cudaMemoryType type) {
  bytes += !bytes;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  *start =
      bytes > MEMORY_BYTES ? MAP_FAILED : mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (*start == MAP_FAILED) return cudaErrorMemoryAllocation;
  Allocation* made = malloc(sizeof *made);
  pthread_mutex_lock(&allocations_lock);
  *made = (Allocation){*start, bytes, type, allocations};
  allocations = made;
  pthread_mutex_unlock(&allocations_lock);
  return cudaSuccess;
}

static cudaError_t release(void* start) {
  pthread_mutex_lock(&allocations_lock);
  Allocation** link = &allocations;
  while (*link && (*link)->start != start) link = &(*link)->next;
  Allocation* found = *link;
  if (found) *link = found->next;
  pthread_mutex_unlock(&allocations_lock);
  if (found) munmap(start, found->bytes);
  free(found);
  return found || !start ? cudaSuccess : cudaErrorInvalidValue;
}

cudaError_t cudaMalloc(void** start, size_t bytes) {
  return allocate(start, bytes, cudaMemoryTypeDevice);
}

cudaError_t cudaHostAlloc(void** start, size_t bytes, unsigned flags) {
  return allocate(start, bytes, cudaMemoryTypeHost);
}

cudaError_t cudaFree(void* start) { return release(start); }

cudaError_t cudaFreeHost(void* start) { return release(start); }

// torch asks this to learn whether a tensor is pinned.
cudaError_t cudaPointerGetAttributes(struct cudaPointerAttributes* found, const void* pointer) {
  *found = (struct cudaPointerAttributes){.type = cudaMemoryTypeUnregistered};
  pthread_mutex_lock(&allocations_lock);
  for (Allocation* each = allocations; each; each = each->next)
    if ((uintptr_t)pointer - (uintptr_t)each->start < each->bytes) found->type = each->type;
  pthread_mutex_unlock(&allocations_lock);
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free_bytes, size_t* total_bytes) {
  *free_bytes = *total_bytes = MEMORY_BYTES;
  return cudaSuccess;
}

cudaError_t cudaMemcpy(void* target, const void* source, size_t bytes, enum cudaMemcpyKind kind) {
  memmove(target, source, bytes);
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* target, const void* source, size_t bytes,
                            enum cudaMemcpyKind kind, cudaStream_t stream) {
  return cudaMemcpy(target, source, bytes, kind);
}

cudaError_t cudaMemsetAsync(void* target, int value, size_t bytes, cudaStream_t stream) {
  memset(target, value, bytes);
  return cudaSuccess;
}

// Graphs. One stream is captured at a time, and graphs.py records what is launched on it.

static cudaStream_t captured_stream;
static uintptr_t capture_number;

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, enum cudaStreamCaptureMode mode) {
  captured_stream = stream;
  capture_number++;
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  captured_stream = NULL;
  *graph = (cudaGraph_t)capture_number;
  return cudaSuccess;
}

cudaError_t cudaStreamIsCapturing(cudaStream_t stream, enum cudaStreamCaptureStatus* status) {
  int is_captured = stream && stream == captured_stream;
  *status = is_captured ? cudaStreamCaptureStatusActive : cudaStreamCaptureStatusNone;
  return cudaSuccess;
}

cudaError_t cudaStreamGetCaptureInfo(cudaStream_t stream, enum cudaStreamCaptureStatus* status,
                                     unsigned long long* id, cudaGraph_t* graph,
                                     const cudaGraphNode_t** dependencies,
                                     const cudaGraphEdgeData** edges, size_t* dependency_count) {
  cudaStreamIsCapturing(stream, status);
  if (id) *id = *status == cudaStreamCaptureStatusActive ? capture_number : 0;
  if (graph) *graph = (cudaGraph_t)capture_number;
  if (dependency_count) *dependency_count = 0;
  return cudaSuccess;
}

// clang-format off
cudaError_t cudaThreadExchangeStreamCaptureMode(enum cudaStreamCaptureMode *mode) ACCEPT
cudaError_t cudaGraphGetNodes(cudaGraph_t graph, cudaGraphNode_t *nodes, size_t *count)
  ANSWER(count, 1)
cudaError_t cudaGraphInstantiate(cudaGraphExec_t *made, cudaGraph_t graph, unsigned long long flags)
  ANSWER(made, (cudaGraphExec_t)graph)
cudaError_t cudaGraphInstantiateWithFlags(cudaGraphExec_t *made, cudaGraph_t graph,
                                          unsigned long long flags)
  ANSWER(made, (cudaGraphExec_t)graph)
cudaError_t cudaGraphLaunch(cudaGraphExec_t graph, cudaStream_t stream) ACCEPT
cudaError_t cudaGraphDestroy(cudaGraph_t graph) ACCEPT
cudaError_t cudaGraphExecDestroy(cudaGraphExec_t graph) ACCEPT
    // clang-format on

    // Streams and events. An event holds the host's time, in milliseconds.

    static cudaError_t wait_for_device(void) {
  return captured_stream ? cudaErrorStreamCaptureUnsupported : cudaSuccess;
}

cudaError_t cudaDeviceSynchronize(void) { return wait_for_device(); }

cudaError_t cudaStreamSynchronize(cudaStream_t stream) { return wait_for_device(); }

cudaError_t cudaEventSynchronize(cudaEvent_t event) { return wait_for_device(); }

cudaError_t cudaDeviceGetStreamPriorityRange(int* least, int* greatest) {
  *least = 0;
  *greatest = -5;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  *(double*)event = now.tv_sec * 1e3 + now.tv_nsec / 1e6;
  return cudaSuccess;
}

cudaError_t cudaEventRecordWithFlags(cudaEvent_t event, cudaStream_t stream, unsigned flags) {
  return cudaEventRecord(event, stream);
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  free(event);
  return cudaSuccess;
}

// clang-format off
cudaError_t cudaStreamCreateWithPriority(cudaStream_t *stream, unsigned flags, int priority)
  ANSWER(stream, malloc(1))
cudaError_t cudaStreamGetPriority(cudaStream_t stream, int *priority) ANSWER(priority, 0)
cudaError_t cudaStreamQuery(cudaStream_t stream) ACCEPT
cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags) ACCEPT
cudaError_t cudaEventCreate(cudaEvent_t *event) ANSWER(event, calloc(1, sizeof(double)))
cudaError_t cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags)
  ANSWER(event, calloc(1, sizeof(double)))
cudaError_t cudaEventQuery(cudaEvent_t event) ACCEPT
cudaError_t cudaEventElapsedTime(float *milliseconds, cudaEvent_t begin, cudaEvent_t end)
  ANSWER(milliseconds, *(double *)end - *(double *)begin)
    // clang-format on

    // A kernel of torch's that gets here was missed by aten.py, and its result would be garbage.
    cudaError_t cudaLaunchKernel(const void* function, dim3 grid, dim3 block, void** arguments,
                                 size_t shared_bytes, cudaStream_t stream) {
  fputs("The mock of CUDA cannot run this kernel of torch's.\n", stderr);
  abort();
}
