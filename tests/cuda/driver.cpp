// A stand-in for libcuda.so.1, built against the real cuda.h. It is strict where a mistake could hide:
// fresh memory is NaN, a stream's work waits until someone synchronises, and the limits are enforced.
#include <cuda.h>
#include <dlfcn.h>
#include <link.h>

#include <chrono>
#include <functional>
#include <mutex>
#include <set>
#include <string>
#include <thread>

#include "machine.h"

using Work = std::vector<std::function<bool()>>;
struct CUctx_st { int device; };
struct CUgraph_st { Work work; };
struct CUgraphExec_st { Work work; };
struct CUstream_st { Work work; CUgraph capture = nullptr; std::thread::id capturer; bool blocking, spoiled = false; };
struct CUevent_st { std::chrono::steady_clock::time_point when; };
struct CUfunc_st { HostKernel kernel; Region code; int shared = 48 << 10; };
struct CUmod_st { std::string image; std::map<std::string, CUfunc_st> functions; };

// Limits that tests may change, and counts that they may read.
static std::map<std::string, long> numbers = {
    {"devices", 2}, {"memory", 1l << 30}, {"most_shared", 163 << 10}, {"grid_y", 65535}};
static void *kernels;
static Memory pinned_memory;
static std::map<uintptr_t, int> holder;
static std::set<CUstream> streams;
static CUctx_st contexts[2] = {{0}, {1}};
static thread_local std::vector<CUcontext> current;
static std::recursive_mutex mutex;

#define OK CUDA_SUCCESS
#define NEED(condition, error) if (!(condition)) return CUDA_ERROR_##error
#define LOCK std::lock_guard<std::recursive_mutex> lock(mutex)
#define ENTER LOCK; NEED(!current.empty(), INVALID_CONTEXT)
// What cuda.h forbids during a capture, which then fails too: unsafe calls in the capturing thread, the
// default stream if the captured one is blocking, and waiting for the whole context.
#define SPOILS(condition, error) \
    for (CUstream each : streams) if (each->capture && (condition)) return each->spoiled = true, CUDA_ERROR_##error
#define NOT_CAPTURING SPOILS(each->capturer == std::this_thread::get_id(), STREAM_CAPTURE_UNSUPPORTED)
#define ON_DEFAULT_STREAM NOT_CAPTURING; SPOILS(each->blocking, STREAM_CAPTURE_IMPLICIT)

static CUresult made(long count) { return numbers["live"] += count, OK; }

static CUresult finish(CUstream stream) {
    NEED(!stream->capture, STREAM_CAPTURE_UNSUPPORTED);
    Work work;
    work.swap(stream->work);
    for (auto &step : work) NEED(step(), ILLEGAL_ADDRESS);
    return OK;
}

static CUresult enqueue(CUstream stream, std::function<bool()> step) {
    NEED(streams.count(stream), INVALID_HANDLE);
    (stream->capture ? stream->capture->work : stream->work).push_back(step);
    return OK;
}

static void *allocate(Memory &memory, size_t size) {
    void *start = memset(aligned_alloc(256, (size + 511) / 256 * 256), 0xff, size);
    memory.regions[uintptr_t(start)] = {uintptr_t(start), size};
    return made(1), start;
}

static CUresult release(Memory &memory, uintptr_t start) {
    NEED(memory.regions.erase(start), INVALID_VALUE);
    return free(reinterpret_cast<void *>(start)), made(-1);
}

static bool copy(void *to, const void *from, size_t size, CUdeviceptr device, const char *count) {
    return device_memory.find(device, size) && (numbers[count] += size, memcpy(to, from, size));
}

static Region image_of(void *symbol) {
    Dl_info info;
    dladdr(symbol, &info);
    auto *elf = static_cast<ElfW(Ehdr) *>(info.dli_fbase);
    auto *segments = reinterpret_cast<ElfW(Phdr) *>(static_cast<char *>(info.dli_fbase) + elf->e_phoff);
    size_t size = 0;
    for (int k = 0; k < elf->e_phnum; k++) size = std::max<size_t>(size, segments[k].p_vaddr + segments[k].p_memsz);
    return {uintptr_t(elf), size};
}

extern "C" {
long standin_get(const char *name) {
    LOCK;
    numbers["depth"] = current.size(), numbers["current"] = current.empty() ? -1 : current.back()->device;
    return numbers[name];
}
void standin_set(const char *name, long value) { LOCK; numbers[name] = value; }
const char *standin_use_kernels(const char *path) { return (kernels = dlopen(path, RTLD_NOW)) ? nullptr : dlerror(); }

CUresult cuInit(unsigned) { LOCK; NEED(numbers["devices"], NO_DEVICE); return OK; }
CUresult cuDriverGetVersion(int *version) { return *version = CUDA_VERSION, OK; }
CUresult cuGetErrorString(CUresult error, const char **text) {
    *text = error == CUDA_ERROR_ILLEGAL_ADDRESS ? "illegal memory access or barrier" : "refused by the stand-in";
    return OK;
}

CUresult cuDeviceGetCount(int *count) { return *count = standin_get("devices"), OK; }
CUresult cuDeviceGet(CUdevice *device, int k) { NEED(k < standin_get("devices"), INVALID_DEVICE); return *device = k, OK; }
CUresult cuDeviceGetName(char *name, int size, CUdevice k) { return snprintf(name, size, "stand-in %d", k), OK; }
CUresult cuDeviceComputeCapability(int *major, int *minor, CUdevice) { return *major = 8, *minor = 0, OK; }
CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice) {
    switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK: return *value = std::min(48l << 10, standin_get("most_shared")), OK;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN: return *value = standin_get("most_shared"), OK;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y: return *value = standin_get("grid_y"), OK;
    default: return CUDA_ERROR_NOT_SUPPORTED;
    }
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice k) { LOCK; return *context = contexts + k, numbers["retained"]++, OK; }
CUresult cuDevicePrimaryCtxRelease(CUdevice) { LOCK; return numbers["retained"]--, OK; }
CUresult cuCtxPushCurrent(CUcontext context) { return current.push_back(context), OK; }
CUresult cuCtxPopCurrent(CUcontext *context) { ENTER; if (context) *context = current.back(); return current.pop_back(), OK; }
CUresult cuCtxGetDevice(CUdevice *device) { ENTER; return *device = current.back()->device, OK; }
CUresult cuCtxSynchronize() {
    ENTER; SPOILS(true, STREAM_CAPTURE_UNSUPPORTED);
    for (CUstream stream : streams) if (CUresult error = finish(stream)) return error;
    return OK;
}

CUresult cuMemGetInfo(size_t *free, size_t *total) {
    ENTER;
    *free = *total = numbers["memory"];
    for (auto &[start, region] : device_memory.regions) *free -= std::min(*free, region.size);
    return OK;
}
CUresult cuMemAlloc(CUdeviceptr *pointer, size_t size) {
    ENTER; NOT_CAPTURING; NEED(size, INVALID_VALUE);
    size_t free, total;
    cuMemGetInfo(&free, &total);
    NEED(size <= free, OUT_OF_MEMORY);
    *pointer = CUdeviceptr(allocate(device_memory, size));
    return holder[*pointer] = current.back()->device, OK;
}
CUresult cuMemFree(CUdeviceptr pointer) { ENTER; NOT_CAPTURING; return release(device_memory, pointer); }
CUresult cuMemHostAlloc(void **pointer, size_t size, unsigned) { ENTER; NOT_CAPTURING; return *pointer = allocate(pinned_memory, size), OK; }
CUresult cuMemFreeHost(void *pointer) { ENTER; return release(pinned_memory, uintptr_t(pointer)); }
CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr pointer) {
    LOCK;
    const Region *region = device_memory.find(pointer, 1);
    NEED(region && attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, INVALID_VALUE);
    return *static_cast<int *>(value) = holder[region->start], OK;
}

CUresult cuMemcpyHtoD(CUdeviceptr to, const void *from, size_t size) {
    ENTER; ON_DEFAULT_STREAM; NEED(copy((void *)to, from, size, to, "uploaded"), INVALID_VALUE);
    return OK;
}
CUresult cuMemcpyDtoH(void *to, CUdeviceptr from, size_t size) {
    ENTER; ON_DEFAULT_STREAM; NEED(copy(to, (void *)from, size, from, "downloaded"), INVALID_VALUE);
    return OK;
}
CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void *from, size_t size, CUstream stream) {
    ENTER; NEED(pinned_memory.find(uintptr_t(from), size), INVALID_VALUE);
    return enqueue(stream, [=] { return copy((void *)to, from, size, to, "uploaded"); });
}
CUresult cuMemcpyDtoHAsync(void *to, CUdeviceptr from, size_t size, CUstream stream) {
    ENTER; NEED(pinned_memory.find(uintptr_t(to), size), INVALID_VALUE);
    return enqueue(stream, [=] { return copy(to, (void *)from, size, from, "downloaded"); });
}
CUresult cuMemsetD8Async(CUdeviceptr to, unsigned char byte, size_t size, CUstream stream) {
    ENTER;
    return enqueue(stream, [=] { return device_memory.find(to, size) && memset((void *)to, byte, size); });
}

CUresult cuStreamCreate(CUstream *stream, unsigned flags) {
    ENTER;
    return streams.insert(*stream = new CUstream_st), (*stream)->blocking = !(flags & CU_STREAM_NON_BLOCKING), made(1);
}
CUresult cuStreamDestroy(CUstream stream) { ENTER; NEED(streams.erase(stream), INVALID_HANDLE); delete stream; return made(-1); }
CUresult cuStreamSynchronize(CUstream stream) {
    ENTER;
    if (stream == CU_STREAM_LEGACY || stream == CU_STREAM_PER_THREAD) return OK;
    NEED(streams.count(stream), INVALID_HANDLE);
    return finish(stream);
}

CUresult cuEventCreate(CUevent *event, unsigned) { ENTER; return *event = new CUevent_st, made(1); }
CUresult cuEventDestroy(CUevent event) { ENTER; delete event; return made(-1); }
CUresult cuEventRecord(CUevent event, CUstream stream) {
    ENTER;
    return enqueue(stream, [=] { return event->when = std::chrono::steady_clock::now(), true; });
}
CUresult cuEventSynchronize(CUevent) { return cuCtxSynchronize(); }
CUresult cuEventElapsedTime(float *milliseconds, CUevent start, CUevent stop) {
    return *milliseconds = std::chrono::duration<float, std::milli>(stop->when - start->when).count(), OK;
}

// The image is a real cubin. Its kernels are looked up by name in the same source as built by g++.
CUresult cuModuleLoadDataEx(CUmodule *module, const void *image, unsigned count, CUjit_option *options, void **values) {
    ENTER; NOT_CAPTURING; NEED(!memcmp(image, ELFMAG, SELFMAG), INVALID_IMAGE);
    for (unsigned k = 0; k < count; k++)
        if (options[k] == CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES || options[k] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES) values[k] = nullptr;
    *module = new CUmod_st{std::string(static_cast<const char *>(image), static_cast<const Elf64_Ehdr *>(image)->e_shoff), {}};
    return made(1);
}
CUresult cuModuleUnload(CUmodule module) { ENTER; delete module; return made(-1); }
CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
    ENTER;
    void *found = dlsym(kernels, (std::string("host_") + name).c_str());
    NEED(found && module->image.find(name) != std::string::npos, NOT_FOUND);
    return *function = &(module->functions[name] = {*static_cast<HostKernel *>(found), image_of(found)}), OK;
}
CUresult cuFuncSetBlockShape(CUfunction, int, int, int) { return OK; }
CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute attribute, int value) {
    ENTER; NEED(attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES && value <= numbers["most_shared"], INVALID_VALUE);
    return function->shared = value, OK;
}

CUresult cuLaunchKernel(CUfunction function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz,
                        unsigned shared, CUstream stream, void **parameters, void **extra) {
    ENTER;
    NEED(gx && gx < 1u << 31 && gy && gy <= numbers["grid_y"] && gz == 1, INVALID_VALUE);
    NEED(bx && bx <= 512 && by == 1 && bz == 1 && int(shared) <= function->shared, INVALID_VALUE);  // launch bounds
    NEED(!parameters && extra[0] == CU_LAUNCH_PARAM_BUFFER_POINTER && extra[2] == CU_LAUNCH_PARAM_BUFFER_SIZE, INVALID_VALUE);
    size_t size = *static_cast<size_t *>(extra[3]);
    NEED(size == function->kernel.argument_bytes, LAUNCH_OUT_OF_RESOURCES);
    std::vector<char> arguments(static_cast<char *>(extra[1]), static_cast<char *>(extra[1]) + size);
    numbers["launches"]++;
    numbers["widest_grid"] = std::max<long>(numbers["widest_grid"], gx);
    return enqueue(stream, [=] { return run_grid(function->kernel, function->code, {gx, gy, 1}, {bx, 1, 1}, shared, arguments); });
}

CUresult cuStreamBeginCapture(CUstream stream, CUstreamCaptureMode mode) {
    ENTER; NEED(streams.count(stream) && !stream->capture && mode == CU_STREAM_CAPTURE_MODE_THREAD_LOCAL, INVALID_VALUE);
    stream->capturer = std::this_thread::get_id(), stream->spoiled = false;
    return numbers["captures"]++, stream->capture = new CUgraph_st, made(1);
}
CUresult cuStreamEndCapture(CUstream stream, CUgraph *graph) {
    ENTER; NEED(stream->capture, ILLEGAL_STATE);
    *graph = stream->capture, stream->capture = nullptr;
    return stream->spoiled ? CUDA_ERROR_STREAM_CAPTURE_INVALIDATED : OK;
}
CUresult cuGraphInstantiateWithFlags(CUgraphExec *executable, CUgraph graph, unsigned long long flags) {
    ENTER; NEED(!flags, INVALID_VALUE);
    return *executable = new CUgraphExec_st{graph->work}, made(1);
}
CUresult cuGraphLaunch(CUgraphExec executable, CUstream stream) {
    ENTER;
    for (auto &step : executable->work) if (CUresult error = enqueue(stream, step)) return error;
    return numbers["replays"]++, OK;
}
CUresult cuGraphDestroy(CUgraph graph) { ENTER; delete graph; return made(-1); }
CUresult cuGraphExecDestroy(CUgraphExec executable) { ENTER; delete executable; return made(-1); }
}
