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
    Index in_sample, kind;   // 0 to 3: float64, float32, int64, int32
    T *rows;
    Index row_length;
    int *not_finite;
};

template <class T> __device__ void gather(const Gather<T> &a) {
    for_each(a.items, *a.count, [&](Index item, Index sample) {
        const char *at = a.in + a.in_offset[item] + sample * a.in_sample;
        const T entry = a.kind == 0   ? T(*reinterpret_cast<const double *>(at))
                        : a.kind == 1 ? T(*reinterpret_cast<const float *>(at))
                        : a.kind == 2 ? T(*reinterpret_cast<const long long *>(at))
                                      : T(*reinterpret_cast<const int *>(at));
        if (!isfinite(entry)) *a.not_finite = 1;
        a.rows[sample * a.row_length + item] = entry;
    });
}
DAGC_KERNEL(gather, Gather)
