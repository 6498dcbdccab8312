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
    Index staged;  // whether the launch has shared memory for its operands, or their derivatives
    const T *parents;
    T *children;  // backward: their derivatives
    T *partials;  // backward: for each chunk, the derivatives by the operands
    T *by_parent;
};

// Calls step.run<H>() with H equal to height, so that a tile's parents can stay in registers.
template <int H = 1, class Step> __device__ void with_height(int height, const Step &step) {
    if (height == H) step.template run<H>();
    else if constexpr (H < MAX_PARENTS) with_height<H + 1>(height, step);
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
            with_height(a.parent_start[tile + 1] - a.parent_start[tile],
                        ForwardTile<T>{a, tile, sample, a.staged ? staged : a.operands + sample,
                                       a.staged ? WARP : a.stride});
    }
}
DAGC_KERNEL(forward_tiles, Tiles)

template <class T> struct BackwardTile {
    const Tiles<T> &a;
    Index tile, sample;
    T *by_operand;
    Index by_operand_stride;

    template <int H> __device__ void run() const {
        T x[H], dx[H];
        int row[H];
        const int first = a.parent_start[tile];
#pragma unroll
        for (int p = 0; p < H; p++) {
            x[p] = read_only(a.parents + a.parent[first + p] * a.stride + sample);
            dx[p] = 0;
            row[p] = a.row[first + p];
        }
#pragma unroll 1
        for (int c = a.column_start[tile]; c < a.column_start[tile + 1]; c++) {
            const int offset = a.offset[c];
            const T flow = a.coefficient[c] * a.children[a.target[c] * a.stride + sample];
#pragma unroll
            for (int p = 0; p < H; p++) {
                dx[p] += flow * read_only(a.operands + (row[p] + offset) * a.stride + sample);
                by_operand[(row[p] + offset) * by_operand_stride] += flow * x[p];
            }
        }
#pragma unroll
        for (int p = 0; p < H; p++) a.by_parent[a.parent[first + p] * a.stride + sample] = dx[p];
    }
};

// A warp takes one chunk of tiles, and adds to that chunk's own derivatives by the operands.
template <class T> __device__ void backward_tiles(const Tiles<T> &a) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const Index chunk = Index(blockIdx.x) * (blockDim.x / WARP) + warp;
    const Index first = a.first_tile + chunk * a.chunk_tiles, end = min(first + a.chunk_tiles, a.end_tile);
    if (first >= end) return;
    T *staged = reinterpret_cast<T *>(shared_memory) + warp * a.operand_count * WARP + lane;
    for (Index sample = Index(blockIdx.y) * WARP + lane; sample < *a.count; sample += Index(gridDim.y) * WARP) {
        T *own = a.partials + chunk * a.operand_count * a.stride + sample;
        for (Index k = 0; a.staged && k < a.operand_count; k++) staged[k * WARP] = own[k * a.stride];
        for (Index tile = first; tile < end; tile++)
            with_height(a.parent_start[tile + 1] - a.parent_start[tile],
                        BackwardTile<T>{a, tile, sample, a.staged ? staged : own, a.staged ? WARP : a.stride});
        for (Index k = 0; a.staged && k < a.operand_count; k++) own[k * a.stride] = staged[k * WARP];
    }
}
DAGC_KERNEL(backward_tiles, Tiles)
