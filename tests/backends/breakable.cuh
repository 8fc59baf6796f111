// An arithmetic of which one operation can be made to lose an operand, in one half of its word.
// A thread counts its operations from the start of a row, as an unrolled loop has them in order.
#ifndef __CUDACC_RTC__
struct Break { int operation, operand, way, happened, done[1024]; };
extern "C" { Break the_break; }
#define UNSEEN __attribute__((no_sanitize("thread"), noinline))
UNSEEN void start_counting() { the_break.done[threadIdx.x] = 1; }
UNSEEN void stop_counting() { the_break.done[threadIdx.x] = 0; }

template <typename Real>
struct Breakable : Real {
    using Word = typename Real::Word;
    UNSEEN static Word either(Word right, Word without_first, Word without_second, Word without_third, int operands) {
        int& done = the_break.done[threadIdx.x];
        if (!done || done++ != the_break.operation || the_break.operand >= operands) return right;
        the_break.happened = 1;
        const Word wrong = the_break.operand == 0 ? without_first : the_break.operand == 1 ? without_second : without_third;
        const Word mask = Real::WAYS == 1 ? ~Word(0) : Word(0xffff) << 16 * the_break.way;
        return wrong & mask | right & ~mask;
    }
    static Word sum(Word a, Word step) {
        if constexpr (std::is_same_v<Real, Unsigned2>) return __vadd2(a, step);
        else return Real::add(a, step);
    }
    static Word add(Word a, Word b) { return either(Real::add(a, b), a, 0, 0, 1); }
    static Word subtract(Word a, Word b) { return either(Real::subtract(a, b), a, 0, 0, 1); }
    static Word larger(Word a, Word b) { return either(Real::larger(a, b), b, a, 0, 2); }
    static Word add_larger(Word a, Word step, Word b) {
        return either(Real::add_larger(a, step, b), b, sum(a, step), Real::larger(a, b), 3);
    }
    static Word largest(Word a, Word b, Word c) {
        return either(Real::largest(a, b, c), Real::larger(b, c), Real::larger(a, c), Real::larger(a, b), 3);
    }
    static Word choose(Word x, Word y, Word yes, Word no) { return either(Real::choose(x, y, yes, no), yes, no, 0, 2); }
    static Word largest_or_zero(Word a, Word b, Word c) { return larger(largest(a, b, c), Real::cell(0)); }
};
using Math = Breakable<ARITHMETIC>;
#else
#define start_counting()
#define stop_counting()
using Math = ARITHMETIC;
#endif
