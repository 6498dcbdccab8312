// The paper's kernel: one level, as a grid of partitions (x) by groups of DAGs (y).
//
// A block loads its partition's edges into shared memory once, and then runs its N_d DAGs in turn.
// Each DAG's nodes and weights are contiguous. Atomic adds make the last bits vary from run to run.
#include "common.cuh"

struct alignas(8) Edge {
    unsigned short parent, child;  // local to the partition
    int weight;
};

template <class T> struct Level {
    const int *count;
    const int *edge_offsets, *parent_offsets, *child_offsets, *parents, *children;
    const Edge *edges;
    const T *weights;  // each operand times each coefficient that it meets
    Index weight_count;
    const T *before;
    T *after;  // zero at the start, since partitions may share a child
    Index before_width, after_width;
};

template <class T> __device__ void run_partitions(const Level<T> &a) {
    if (int(blockIdx.y) >= *a.count) return;
    const int part = blockIdx.x, first_edge = a.edge_offsets[part];
    const int edge_count = a.edge_offsets[part + 1] - first_edge;
    const int parent_count = a.parent_offsets[part + 1] - a.parent_offsets[part];
    const int child_count = a.child_offsets[part + 1] - a.child_offsets[part];
    const int *parents = a.parents + a.parent_offsets[part], *children = a.children + a.child_offsets[part];

    T *parent_values = reinterpret_cast<T *>(shared_memory), *sums = parent_values + parent_count;
    Edge *edges = reinterpret_cast<Edge *>(shared_memory + ((parent_count + child_count) * sizeof(T) + 7) / 8);
    for (int e = threadIdx.x; e < edge_count; e += blockDim.x) edges[e] = a.edges[first_edge + e];

    for (Index dag = blockIdx.y; dag < *a.count; dag += gridDim.y) {
        const T *before = a.before + dag * a.before_width, *weights = a.weights + dag * a.weight_count;
        for (int p = threadIdx.x; p < parent_count; p += blockDim.x) parent_values[p] = before[parents[p]];
        for (int c = threadIdx.x; c < child_count; c += blockDim.x) sums[c] = 0;
        __syncthreads();

        for (int e = threadIdx.x; e < edge_count; e += blockDim.x) {
            const Edge edge = edges[e];
            add_atomically(sums + edge.child, read_only(weights + edge.weight) * parent_values[edge.parent]);
        }
        __syncthreads();

        // No barrier follows: the thread that reads a sum here is the one that clears it next.
        for (int c = threadIdx.x; c < child_count; c += blockDim.x)
            add_atomically(a.after + dag * a.after_width + children[c], sums[c]);
    }
}
DAGC_KERNEL(run_partitions, Level)
