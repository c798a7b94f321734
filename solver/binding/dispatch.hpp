// The kernel is compiled twice, portably and for AVX2 with FMA, so that one wheel runs anywhere.
#pragma once

#include <chrono>
#include <cstdlib>
#include <cstring>

inline bool use_avx2() {
#ifdef HAVE_AVX2_KERNEL
    const char *choice = std::getenv("MPC_SERVICE_KERNEL");
    if (choice && std::strcmp(choice, "portable") == 0) return false;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}

inline double monotonic_seconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}
