// What a kernel sees of CUDA when g++ compiles it for the emulator.
#pragma once
#include <cstring>
#include <type_traits>
#include <utility>

struct dim3 {
    unsigned x, y, z;
};
extern "C" {
dim3 emulator_index(int which);
void emulator_barrier(int line);
unsigned long long emulator_shuffle(unsigned mask, unsigned long long value, int delta, int width,
                                    bool is_xor, int line);
}

#define threadIdx emulator_index(0)
#define blockIdx emulator_index(1)
#define blockDim emulator_index(2)
#define gridDim emulator_index(3)
#define __device__
#define __global__
#define __shared__  // only `extern __shared__ T shared_memory[]`, which the runtime defines
#define __launch_bounds__(...)
#define __syncthreads() emulator_barrier(__LINE__)
#define __syncwarp() emulated_shuffle(true, __LINE__, 0xffffffffu, 0, 0)
#define __shfl_up_sync(...) emulated_shuffle(false, __LINE__, __VA_ARGS__)
#define __shfl_xor_sync(...) emulated_shuffle(true, __LINE__, __VA_ARGS__)

template <typename T>
T emulated_shuffle(bool is_xor, int line, unsigned mask, T value, int delta, int width = 32) {
    static_assert(std::is_integral_v<T>);
    return T(emulator_shuffle(mask, value, delta, width, is_xor, line));
}

template <typename Operation>
unsigned for_both_halves(unsigned a, unsigned b, Operation operation) {
    const unsigned short low = operation(short(a), short(b)), high = operation(short(a >> 16), short(b >> 16));
    return low | unsigned(high) << 16;
}
inline int emulated_max(int a, int b) { return a > b ? a : b; }
inline int __viaddmax_s32(int a, int b, int c) { return emulated_max(a + b, c); }
inline int __vimax3_s32(int a, int b, int c) { return emulated_max(emulated_max(a, b), c); }
inline unsigned __vadd2(unsigned a, unsigned b) {
    return for_both_halves(a, b, [](int x, int y) { return x + y; });
}
inline unsigned __vmaxs2(unsigned a, unsigned b) {
    return for_both_halves(a, b, [](int x, int y) { return emulated_max(x, y); });
}
inline unsigned __viaddmax_s16x2(unsigned a, unsigned b, unsigned c) { return __vmaxs2(__vadd2(a, b), c); }
inline unsigned __vimax3_s16x2(unsigned a, unsigned b, unsigned c) { return __vmaxs2(__vmaxs2(a, b), c); }
inline unsigned __vimax3_s16x2_relu(unsigned a, unsigned b, unsigned c) { return __vmaxs2(__vimax3_s16x2(a, b, c), 0); }
inline unsigned __vmaxu2(unsigned a, unsigned b) {
    return for_both_halves(a, b, [](unsigned short x, unsigned short y) { return emulated_max(x, y); });
}
inline unsigned __viaddmax_u16x2(unsigned a, unsigned b, unsigned c) { return __vmaxu2(__vadd2(a, b), c); }
inline unsigned __vimax3_u16x2(unsigned a, unsigned b, unsigned c) { return __vmaxu2(__vmaxu2(a, b), c); }
// Each nibble picks one of eight bytes, or with its top bit, that byte's sign.
inline unsigned emulated_prmt(unsigned low, unsigned high, unsigned selector) {
    unsigned result = 0;
    for (int k = 0; k < 4; ++k, selector >>= 4) {
        const unsigned byte = (selector & 4 ? high : low) >> 8 * (selector & 3) & 0xff;
        result |= (selector & 8 ? byte >> 7 ? 0xff : 0 : byte) << 8 * k;
    }
    return result;
}
// Fibers change only at shuffles and barriers, so this is atomic.
inline unsigned long long atomicAdd(unsigned long long* sum, unsigned long long more) { return (*sum += more) - more; }
inline long long __double_as_longlong(double value) {
    long long bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

// The launcher learns a kernel's parameters from its type: their count, then each one's kind and size.
template <typename T>
constexpr int kind_of = std::is_pointer_v<T> ? 'p' : std::is_floating_point_v<T> ? 'f' : std::is_integral_v<T> ? 'i' : 'V';

template <typename... Parameters>
__attribute__((no_sanitize("thread"))) void describe_kernel(void (*)(Parameters...), int* out) {
    *out++ = sizeof...(Parameters);
    ((*out++ = kind_of<Parameters>, *out++ = sizeof(Parameters)), ...);
}

template <typename... Parameters, size_t... K>
__attribute__((no_sanitize("thread"))) void call_with(void (*kernel)(Parameters...), void** arguments,
                                                      std::index_sequence<K...>) {
    kernel(*static_cast<Parameters*>(arguments[K])...);
}

template <typename... Parameters>
void call_kernel(void (*kernel)(Parameters...), void** arguments) {
    call_with(kernel, arguments, std::index_sequence_for<Parameters...>());
}

#define EMULATOR_EXPORT(kernel, most_threads)                                        \
    extern "C" void describe_##kernel(int* out) { describe_kernel(kernel, out); }    \
    extern "C" void call_##kernel(void** arguments) { call_kernel(kernel, arguments); } \
    extern "C" int most_threads_##kernel() { return most_threads; }

inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
