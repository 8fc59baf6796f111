// The number types that the recurrence runs on. ARITHMETIC names the one to compile.
//
// A Word holds WAYS independent alignments. `cell` and `step` make a Word from integers: the first
// for a score that is compared, the second for something added to one. ADDS_FIRST says that a
// cell is best found by an addition and then one maximum of three: the two go to different pipes.
// `choose` is `x >= y ? yes : no` for each way. So is the top bit of each way of `x + GUARD - y`,
// but with a GUARD of 0 that bit says the opposite.
#pragma once

template <typename Integer>
struct Plain {
    using Word = Integer;
    using Exact = Integer;
    static constexpr int WAYS = 1;
    static constexpr bool ADDS_FIRST = false;
    static constexpr Word GUARD = 0;

    static __device__ Word cell(Exact value) { return value; }
    static __device__ Word step(Exact first, Exact) { return first; }
    static __device__ Exact read(Word word, int) { return word; }
    static __device__ Word add(Word a, Word step) { return a + step; }
    static __device__ Word larger(Word a, Word b) { return a > b ? a : b; }
    static __device__ Word add_larger(Word a, Word step, Word b) { return larger(a + step, b); }
    static __device__ Word largest(Word a, Word b, Word c) { return larger(larger(a, b), c); }
    static __device__ Word largest_or_zero(Word a, Word b, Word c) { return larger(largest(a, b, c), 0); }
    static __device__ Word choose(Word x, Word y, Word yes, Word no) { return x >= y ? yes : no; }
};

using Int64 = Plain<long long>;

// The DPX intrinsics are one instruction from sm_90. Before it they are the plain two.
struct Int32 : Plain<int> {
    static __device__ Word add_larger(Word a, Word step, Word b) { return __viaddmax_s32(a, step, b); }
    static __device__ Word largest(Word a, Word b, Word c) { return __vimax3_s32(a, b, c); }
};

// For cells from sm_90, whose maximum of three can include 0 for nothing.
struct Short2 {
    using Word = unsigned;
    using Exact = int;
    static constexpr int WAYS = 2;
    static constexpr bool ADDS_FIRST = true;

    static __device__ Word step(int first, int second) { return (first & 0xffff) | Word(second) << 16; }
    static __device__ Word cell(int value) { return step(value, value); }
    static __device__ int read(Word word, int way) { return short(word >> 16 * way); }
    static __device__ Word add(Word a, Word step) { return __vadd2(a, step); }
    static __device__ Word larger(Word a, Word b) { return __vmaxs2(a, b); }
    static __device__ Word add_larger(Word a, Word step, Word b) { return __viaddmax_s16x2(a, step, b); }
    static __device__ Word largest(Word a, Word b, Word c) { return __vimax3_s16x2(a, b, c); }
    static __device__ Word largest_or_zero(Word a, Word b, Word c) { return __vimax3_s16x2_relu(a, b, c); }
};

// Two halves that both stay positive, so that one 32-bit addition serves both with no carry left
// over. ZERO is the half that stands for 0.
template <typename Maxima, int ZERO>
struct Positive2 : Maxima {
    using Word = unsigned;
    using Exact = int;
    static constexpr int WAYS = 2;
    static constexpr bool ADDS_FIRST = false;
    static constexpr Word GUARD = 0x80008000;  // for halves below 0x8000

    static __device__ Word step(int first, int second) { return Word(first) + (Word(second) << 16); }
    static __device__ Word cell(int value) { return step(value + ZERO, value + ZERO); }
    static __device__ int read(Word word, int way) { return int(word >> 16 * way & 0xffff) - ZERO; }
    static __device__ Word add(Word a, Word step) { return a + step; }
    static __device__ Word subtract(Word a, Word step) { return a - step; }
    static __device__ Word add_larger(Word a, Word step, Word b) { return Maxima::larger(a + step, b); }
    static __device__ Word largest_or_zero(Word a, Word b, Word c) {
        return Maxima::larger(Maxima::largest(a, b, c), cell(0));
    }
};

// For differences from sm_90.
struct UnsignedMaxima {
    static __device__ unsigned larger(unsigned a, unsigned b) { return __vmaxu2(a, b); }
    static __device__ unsigned largest(unsigned a, unsigned b, unsigned c) { return __vimax3_u16x2(a, b, c); }
};
struct Unsigned2 : Positive2<UnsignedMaxima, 0> {
    // Here each half of the step wraps by itself.
    static __device__ Word add_larger(Word a, Word step, Word b) { return __viaddmax_u16x2(a, step, b); }
};

#ifdef USES_HALF2
#include <cuda_fp16.h>

// sm_80 to sm_89 have a paired maximum only for half floats. Positive floats order as their bit
// patterns do, so it serves as an integer maximum between 0x0400 (the least normal number) and
// 0x7bff (the largest). That is exact from -2048 to 28671, where float addition would stop at 2048.
struct HalfMaxima {
    static __device__ __half2 as_floats(unsigned word) {
        __half2 floats;
        memcpy(&floats, &word, sizeof word);
        return floats;
    }
    static __device__ unsigned larger(unsigned a, unsigned b) {
        const __half2 result = __hmax2(as_floats(a), as_floats(b));
        memcpy(&a, &result, sizeof a);
        return a;
    }
    static __device__ unsigned largest(unsigned a, unsigned b, unsigned c) {
        return __CUDA_ARCH__ < 900 ? larger(larger(a, b), c) : UnsignedMaxima::largest(a, b, c);
    }
    static __device__ unsigned choose(unsigned x, unsigned y, unsigned yes, unsigned no) {
        const unsigned mask = __hge2_mask(as_floats(x), as_floats(y));
        return (yes & mask) | (no & ~mask);
    }
};
using Half2 = Positive2<HalfMaxima, 0x0400 + 2048>;
#endif

using Math = ARITHMETIC;
using Word = Math::Word;
using Exact = Math::Exact;
