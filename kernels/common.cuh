// What all kernels share.
//
// A kernel takes one struct whose fields are all 8 bytes wide, so the host packs its arguments in
// order and with no padding. The number of samples is read from device memory: one captured graph
// then serves every batch that fits its buffers.
#pragma once

typedef long long Index;

constexpr int WARP = 32;
constexpr int MAX_BLOCK = 512;

extern __shared__ __align__(16) double shared_memory[];

// As NumPy stores it. Its operators are those that the kernels use, so one source serves every type.
template <class R> struct alignas(2 * sizeof(R)) Complex {
    R re, im;
    Complex() = default;
    __device__ Complex(R re, R im = 0) : re(re), im(im) {}
    __device__ Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
    __device__ void operator+=(Complex b) { re += b.re, im += b.im; }
};

template <class T> __device__ T read_only(const T *x) { return __ldg(x); }
template <class R> __device__ Complex<R> read_only(const Complex<R> *x) { return {__ldg(&x->re), __ldg(&x->im)}; }

template <class T> __device__ void add_atomically(T *sum, T x) { atomicAdd(sum, x); }
template <class R> __device__ void add_atomically(Complex<R> *sum, Complex<R> x) {
    atomicAdd(&sum->re, x.re), atomicAdd(&sum->im, x.im);
}

// Defines NAME_f64, NAME_f32, NAME_c128 and NAME_c64 from a function template NAME that takes an ARGUMENTS<T>.
#define DAGC_FOR_TYPE(NAME, SUFFIX, ARGUMENTS) \
    extern "C" __global__ void __launch_bounds__(MAX_BLOCK, 1) NAME##_##SUFFIX(ARGUMENTS a) { NAME(a); }
#define DAGC_KERNEL(NAME, ARGUMENTS) \
    DAGC_FOR_TYPE(NAME, f64, ARGUMENTS<double>) \
    DAGC_FOR_TYPE(NAME, f32, ARGUMENTS<float>) \
    DAGC_FOR_TYPE(NAME, c128, ARGUMENTS<Complex<double>>) \
    DAGC_FOR_TYPE(NAME, c64, ARGUMENTS<Complex<float>>)

// Calls body(item, sample) for all items and samples, with samples across the lanes of a warp.
template <class Body> __device__ void for_each(Index items, Index samples, Body body) {
    const Index warps = blockDim.x / WARP;
    for (Index item = blockIdx.x * warps + threadIdx.x / WARP; item < items; item += gridDim.x * warps)
        for (Index s = Index(blockIdx.y) * WARP + threadIdx.x % WARP; s < samples; s += Index(gridDim.y) * WARP)
            body(item, s);
}
