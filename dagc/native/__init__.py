"""All that knows LLVM or the machine: vectors, pointers, the JIT and its cache, threads and memory."""
