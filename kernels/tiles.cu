// The default kernels: dense tiles, with one sample in each lane of a warp.
//
// Arrays are [node][sample], so every access is coalesced. Each number has one writer and each sum a
// fixed order, so there are no atomics, and the bits are the same on every run and for every launch
// shape. In a tile, parent p meets column c in the operand row[p] + offset[c].
#include "common.cuh"

constexpr int MAX_PARENTS = 10;  // as in dagc/backends/tiles.py

template <class T> struct Tiles {
    const int *count;
    Index stride;  // between two nodes
    Index first_tile, end_tile, chunk_tiles;
    const int *parent_start, *parent, *row;
    const int *column_start, *offset;
    const int *target;  // a child; forward, ~k for partial sum k if the child has several columns
    const T *coefficient;
    const T *operands;
    Index operand_count;
    Index staged;  // whether operands are in shared memory; backward, how many derivatives a warp has there
    const T *parents;
    T *children;  // backward: their derivatives
    T *partials;  // backward: for each chunk, the derivatives by the operands
    T *by_parent;
    Index bands;  // backward: the operands are cut into ranges, and each parent reads only one of them
    const int *band_start, *band_parent;  // the first operand of each; for each tile, its first parent in each
};

// Calls step.run<H>() with H equal to height, so that a tile's parents can stay in registers.
template <int TALLEST, int H = 1, class Step> __device__ void with_height(int height, const Step &step) {
    if (height == H) step.template run<H>();
    else if constexpr (H < TALLEST) with_height<TALLEST, H + 1>(height, step);
}

template <class T> struct ForwardTile {
    const Tiles<T> &a;
    Index tile, sample;
    const T *operands;
    Index operand_stride;

    template <int H> __device__ void run() const {
        T x[H];
        int row[H];
        const int first = a.parent_start[tile];
#pragma unroll
        for (int p = 0; p < H; p++) {
            x[p] = read_only(a.parents + a.parent[first + p] * a.stride + sample);
            row[p] = a.row[first + p];
        }
#pragma unroll 1
        for (int c = a.column_start[tile]; c < a.column_start[tile + 1]; c++) {
            const int offset = a.offset[c], target = a.target[c];
            T sum = 0;
#pragma unroll
            for (int p = 0; p < H; p++) sum += x[p] * operands[(row[p] + offset) * operand_stride];
            T *out = target >= 0 ? a.children + target * a.stride : a.partials + ~target * a.stride;
            out[sample] = a.coefficient[c] * sum;
        }
    }
};

// A block takes one chunk of tiles. Its warps share out the tiles, and the operands of 32 samples.
template <class T> __device__ void forward_tiles(const Tiles<T> &a) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
    const Index first = a.first_tile + blockIdx.x * a.chunk_tiles, end = min(first + a.chunk_tiles, a.end_tile);
    T *staged = reinterpret_cast<T *>(shared_memory) + lane;
    for (Index group = blockIdx.y; group * WARP < *a.count; group += gridDim.y) {
        const Index sample = group * WARP + lane;
        const bool live = sample < *a.count;
        if (a.staged) {
            __syncthreads();
            for (Index k = warp; live && k < a.operand_count; k += warps)
                staged[k * WARP] = a.operands[k * a.stride + sample];
            __syncthreads();
        }
        for (Index tile = first + warp; live && tile < end; tile += warps)
            with_height<MAX_PARENTS>(a.parent_start[tile + 1] - a.parent_start[tile],
                        ForwardTile<T>{a, tile, sample, a.staged ? staged : a.operands + sample,
                                       a.staged ? WARP : a.stride});
    }
}
DAGC_KERNEL(forward_tiles, Tiles)

// With both factors 32 bits wide, this is one instruction. The host keeps a row of samples below 2 GiB.
template <class T> __device__ T *strided(T *start, int index, int bytes) {
    return (T *)((char *)start + Index(index) * bytes);
}

// Whether the derivatives are staged is a constant here, so that their addresses are cheap.
template <class T, bool STAGED> struct BackwardTile {
    const Tiles<T> &a;
    Index tile, sample;
    int first;  // parent
    T *by_operand;

    template <int H> __device__ void run() const {
        T x[H], dx[H];
        const T *row[H];
        T *by_row[H];
#pragma unroll
        for (int p = 0; p < H; p++) {
            x[p] = read_only(a.parents + a.parent[first + p] * a.stride + sample);
            dx[p] = 0;
            row[p] = a.operands + a.row[first + p] * a.stride + sample;
            by_row[p] = by_operand + (STAGED ? a.row[first + p] * WARP : a.row[first + p] * a.stride);
        }
        const int step = int(a.stride * sizeof(T)), start = a.column_start[tile];
        const int *offsets = a.offset + start, *targets = a.target + start;
        const T *coefficients = a.coefficient + start, *children = a.children + sample;
#pragma unroll 1
        for (int c = 0, count = a.column_start[tile + 1] - start; c < count; c++) {
            const int offset = offsets[c];
            const T flow = coefficients[c] * *strided(children, targets[c], step);
#pragma unroll
            for (int p = 0; p < H; p++) {
                dx[p] += flow * read_only(strided(row[p], offset, step));
                *strided(by_row[p], offset, STAGED ? int(WARP * sizeof(T)) : step) += flow * x[p];
            }
        }
#pragma unroll
        for (int p = 0; p < H; p++) a.by_parent[a.parent[first + p] * a.stride + sample] = dx[p];
    }
};

// A tile's parents are independent here, so a tall one takes turns, which saves registers.
template <class T, bool STAGED> __device__ void backward_band(const Tiles<T> &a, Index first, Index end, Index band, Index sample, T *by_operand) {
    constexpr int TALLEST = sizeof(T) > 8 ? 4 : 5;
    for (Index tile = first; tile < end; tile++) {
        const int *parent = a.band_parent + tile * a.bands + band;
        for (int p = parent[0]; p < parent[1]; p += TALLEST)
            with_height<TALLEST>(min(parent[1] - p, TALLEST), BackwardTile<T, STAGED>{a, tile, sample, p, by_operand});
    }
}

// A warp takes one band of one chunk of tiles, and adds to that chunk's own derivatives by the band's
// operands. The narrower the band, the less shared memory it needs, and the more warps can run.
template <class T> __device__ void backward_tiles(const Tiles<T> &a) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const int item = blockIdx.x * (blockDim.x / WARP) + warp, chunk = item / int(a.bands), band = item % int(a.bands);
    const Index first = a.first_tile + chunk * a.chunk_tiles, end = min(first + a.chunk_tiles, a.end_tile);
    if (first >= end) return;
    const int low = a.band_start[band], high = a.band_start[band + 1];
    T *staged = reinterpret_cast<T *>(shared_memory) + (warp * int(a.staged) - low) * WARP + lane;
    for (Index sample = Index(blockIdx.y) * WARP + lane; sample < *a.count; sample += Index(gridDim.y) * WARP) {
        T *own = a.partials + chunk * a.operand_count * a.stride + sample;
        if (a.staged) {
            for (int k = low; k < high; k++) staged[k * WARP] = own[k * a.stride];
            backward_band<T, true>(a, first, end, band, sample, staged);
            for (int k = low; k < high; k++) own[k * a.stride] = staged[k * WARP];
        } else {
            backward_band<T, false>(a, first, end, band, sample, own);
        }
    }
}
DAGC_KERNEL(backward_tiles, Tiles)
