// The stand-in's device: checked memory, and blocks whose threads are fibres run in a random order.
#pragma once
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <map>
#include <numeric>
#include <random>
#include <vector>

#include "on_host.h"

constexpr size_t MOST_SHARED = 227 << 10, STACK = 32 << 10, MOST_THREADS = 1024;

extern "C" {
Triple threadIdx, blockIdx, blockDim, gridDim;
alignas(16) double shared_memory[MOST_SHARED / 8];
}

struct Region {
    uintptr_t start, size;
    bool holds(uintptr_t at, size_t bytes) const { return at >= start && at + bytes <= start + size; }
};

struct Memory {
    std::map<uintptr_t, Region> regions;
    const Region *find(uintptr_t at, size_t bytes) const {
        auto after = regions.upper_bound(at);
        return after != regions.begin() && (--after)->second.holds(at, bytes) ? &after->second : nullptr;
    }
};

static Memory device_memory;
static char stacks[MOST_THREADS][STACK];
static std::mt19937 shuffler(1);

static struct {
    HostKernel kernel;
    Region arguments, shared, code, recent[16];
    ucontext_t scheduler, fibres[MOST_THREADS];
    std::vector<unsigned> unstarted;
    unsigned fibre, finished;
    bool waiting, faulted;
} running;

// -fsanitize=kernel-address makes g++ call these before each access that a kernel makes.
static void check(uintptr_t at, size_t bytes) {
    Region &recent = running.recent[at >> 12 & 15];
    if (recent.holds(at, bytes) || at - uintptr_t(stacks) < sizeof stacks) return;
    for (const Region &region : {running.arguments, running.shared, running.code})
        if (region.holds(at, bytes)) return;
    for (const Triple *builtin : {&threadIdx, &blockIdx, &blockDim, &gridDim})
        if (at - uintptr_t(builtin) < sizeof(Triple)) return;
    if (const Region *found = device_memory.find(at, bytes)) return void(recent = *found);
    running.faulted = true;
    setcontext(&running.scheduler);
}

#define CHECKS(N) \
    void __asan_load##N##_noabort(uintptr_t at) { check(at, N); } \
    void __asan_store##N##_noabort(uintptr_t at) { check(at, N); }
extern "C" {
CHECKS(1) CHECKS(2) CHECKS(4) CHECKS(8) CHECKS(16)
void __asan_loadN_noabort(uintptr_t at, size_t bytes) { check(at, bytes); }
void __asan_storeN_noabort(uintptr_t at, size_t bytes) { check(at, bytes); }
void __asan_handle_no_return() {}
void __asan_before_dynamic_init(const char *) {}
void __asan_after_dynamic_init() {}

void __syncthreads() {
    Triple own = threadIdx;
    running.waiting = true;
    swapcontext(&running.fibres[running.fibre], &running.scheduler);
    threadIdx = own;
}
}

// A fibre takes new threads until one of them reaches a barrier.
static void run_threads() {
    while (!running.unstarted.empty()) {
        threadIdx = {running.unstarted.back(), 0, 0};
        running.unstarted.pop_back();
        running.kernel.run(reinterpret_cast<void *>(running.arguments.start));
        running.finished++;
    }
}

static bool run_block() {
    memset(shared_memory, 0xff, running.shared.size);
    running.unstarted.resize(blockDim.x);
    std::iota(running.unstarted.begin(), running.unstarted.end(), 0);
    std::shuffle(running.unstarted.begin(), running.unstarted.end(), shuffler);
    running.finished = 0;
    std::vector<unsigned> waiting, woken;
    auto resume = [&](unsigned fibre) {
        running.fibre = fibre, running.waiting = false;
        swapcontext(&running.scheduler, &running.fibres[fibre]);
        if (running.waiting) waiting.push_back(fibre);
    };
    for (unsigned k = 0; !running.unstarted.empty() && !running.faulted; k++) {
        ucontext_t &fibre = running.fibres[k];
        getcontext(&fibre);
        fibre.uc_stack = {stacks[k], 0, STACK}, fibre.uc_link = &running.scheduler;
        makecontext(&fibre, run_threads, 0);
        resume(k);
    }
    while (!waiting.empty() && !running.faulted) {
        if (running.finished) return false;  // a barrier that only some threads reach
        woken.swap(waiting), waiting.clear();
        std::shuffle(woken.begin(), woken.end(), shuffler);
        for (unsigned fibre : woken)
            if (!running.faulted) resume(fibre);
    }
    return !running.faulted;
}

static bool run_grid(HostKernel kernel, Region code, Triple grid, Triple block, size_t shared, const std::vector<char> &arguments) {
    running.kernel = kernel, running.code = code, running.faulted = false;
    running.arguments = {uintptr_t(arguments.data()), arguments.size()};
    running.shared = {uintptr_t(shared_memory), shared};
    std::fill(std::begin(running.recent), std::end(running.recent), Region{});
    gridDim = grid, blockDim = block;
    std::vector<unsigned> blocks(grid.x * grid.y);
    std::iota(blocks.begin(), blocks.end(), 0);
    std::shuffle(blocks.begin(), blocks.end(), shuffler);
    for (unsigned k : blocks) {
        blockIdx = {k % grid.x, k / grid.x, 0};
        if (!run_block()) return false;
    }
    return true;
}
