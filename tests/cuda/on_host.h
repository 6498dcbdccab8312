// Lets g++ build the shipped .cu files for the stand-in driver.
#pragma once
#include <cmath>
#include <cstring>
#include <cstddef>

struct Triple { unsigned x, y, z; };
struct HostKernel { void (*run)(const void *); size_t argument_bytes; };

extern "C" Triple threadIdx, blockIdx, blockDim, gridDim;
extern "C" void __syncthreads();

#define __global__
#define __device__
#define __shared__
#define __align__(bytes)
#define __launch_bounds__(...)

using std::isfinite;
template <class T> T min(T a, T b) { return a < b ? a : b; }
template <class T> T __ldg(const T *at) { return *at; }
// Threads only give way at barriers, so a plain addition is atomic.
template <class T> void atomicAdd(T *at, T x) { *at += x; }

template <class A> constexpr size_t argument_bytes(void (*)(A)) { return sizeof(A); }
template <class A> void call(void (*kernel)(A), const void *bytes) { kernel(*static_cast<const A *>(bytes)); }
#define EXPORT(NAME) \
    extern "C" { HostKernel host_##NAME = {[](const void *bytes) { call(NAME, bytes); }, argument_bytes(NAME)}; }
