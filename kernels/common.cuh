// What all kernels share.
//
// A kernel takes one struct whose fields are all 8 bytes wide, so the host packs its arguments in
// order and with no padding. The number of samples is read from device memory: one captured graph
// then serves every batch that fits its buffers.
#pragma once

typedef long long Index;

constexpr int WARP = 32;
constexpr int MAX_BLOCK = 512;

extern __shared__ double shared_memory[];

// Defines NAME_f64 and NAME_f32 from a function template NAME that takes an ARGUMENTS<T>.
#define DAGC_KERNEL(NAME, ARGUMENTS) \
    extern "C" __global__ void __launch_bounds__(MAX_BLOCK, 1) NAME##_f64(ARGUMENTS<double> a) { NAME(a); } \
    extern "C" __global__ void __launch_bounds__(MAX_BLOCK, 1) NAME##_f32(ARGUMENTS<float> a) { NAME(a); }

// Calls body(item, sample) for all items and samples, with samples across the lanes of a warp.
template <class Body> __device__ void for_each(Index items, Index samples, Body body) {
    const Index warps = blockDim.x / WARP;
    for (Index item = blockIdx.x * warps + threadIdx.x / WARP; item < items; item += gridDim.x * warps)
        for (Index s = Index(blockIdx.y) * WARP + threadIdx.x % WARP; s < samples; s += Index(gridDim.y) * WARP)
            body(item, s);
}
