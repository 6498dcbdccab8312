// The small steps round the sweeps: inputs in, linear combinations, and constants.
#include "common.cuh"

// out[target[i]] = the sum over terms t of row i of weight[t] * in[source[t]], for every sample.
// This forms operands from entries, children from partial sums, and the gradient from its parts.
template <class T> struct Combination {
    const int *count;
    Index items;
    const int *term_start, *source, *target;
    const T *weight;
    const T *in;
    Index in_item, in_sample;  // strides
    T *out;
    Index out_item, out_sample;
};

template <class T> __device__ void combine(const Combination<T> &a) {
    for_each(a.items, *a.count, [&](Index item, Index sample) {
        T sum = 0;
        for (int t = a.term_start[item]; t < a.term_start[item + 1]; t++)
            sum += a.weight[t] * a.in[a.source[t] * a.in_item + sample * a.in_sample];
        a.out[a.target[item] * a.out_item + sample * a.out_sample] = sum;
    });
}
DAGC_KERNEL(combine, Combination)

template <class T> struct Fill {
    const int *count;
    Index items, number;
    T *out;
    Index out_item, out_sample;
};

template <class T> __device__ void fill(const Fill<T> &a) {
    if (a.out_item == 1 && a.out_sample == a.items) {  // contiguous, so let neighbours write neighbours
        const Index step = Index(gridDim.x) * gridDim.y * blockDim.x, end = a.items * *a.count;
        for (Index k = (Index(blockIdx.y) * gridDim.x + blockIdx.x) * blockDim.x + threadIdx.x; k < end; k += step)
            a.out[k] = T(a.number);
    } else {
        for_each(a.items, *a.count, [&](Index item, Index s) { a.out[item * a.out_item + s * a.out_sample] = T(a.number); });
    }
}
DAGC_KERNEL(fill, Fill)

// Copies a caller's device array, of any strides, into its columns of the rows of entries.
template <class T> struct Gather {
    const int *count;
    Index items;
    const char *in;
    const Index *in_offset;  // bytes
    Index in_sample, kind;   // 0 to 5: float64, float32, int64, int32, complex128, complex64
    T *rows;
    Index row_length;
    int *not_finite;
};

template <class R> __device__ R real_part(const char *at, Index kind) {
    return kind == 0 || kind == 4   ? R(*reinterpret_cast<const double *>(at))
           : kind == 1 || kind == 5 ? R(*reinterpret_cast<const float *>(at))
           : kind == 2              ? R(*reinterpret_cast<const long long *>(at))
                                    : R(*reinterpret_cast<const int *>(at));
}

// These say whether the entry is finite.
template <class R> __device__ bool convert(R &entry, const char *at, Index kind) {
    return isfinite(entry = real_part<R>(at, kind));
}
template <class R> __device__ bool convert(Complex<R> &entry, const char *at, Index kind) {
    entry = {real_part<R>(at, kind), kind < 4 ? R(0) : real_part<R>(at + (kind == 4 ? 8 : 4), kind)};
    return isfinite(entry.re) && isfinite(entry.im);
}

template <class T> __device__ void gather(const Gather<T> &a) {
    for_each(a.items, *a.count, [&](Index item, Index sample) {
        const char *at = a.in + a.in_offset[item] + sample * a.in_sample;
        if (!convert(a.rows[sample * a.row_length + item], at, a.kind)) *a.not_finite = 1;
    });
}
DAGC_KERNEL(gather, Gather)
