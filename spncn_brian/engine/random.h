// Random numbers that are pure functions of a key, a sample, a draw and an index.
//
// Each use of a random function in each step has its own `draw`, which is below 2^56, and `i` is
// the neuron or synapse. The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
// Brian2's back ends compile this text too, so it is C++11 that nvcc also takes.
#include <stdint.h>

#if defined(__CUDACC__)
#define NOISE_INLINE __host__ __device__ inline
#define NOISE_MATH(name) ::name
#elif defined(_MSC_VER) && !defined(__clang__)
#define NOISE_INLINE inline
#define NOISE_MATH(name) ::name
#else
#define NOISE_INLINE inline __attribute__((always_inline))
#define NOISE_MATH(name) __builtin_##name
#endif

namespace noise {

// A word holds 32 bits, or is a vector with that many in each lane.
template <class Word> struct Words {
    Word a, b, c, d;
};
typedef Words<uint32_t> Block;

NOISE_INLINE uint64_t product(uint32_t word, uint32_t factor) { return uint64_t(word) * factor; }

template <class Word>
NOISE_INLINE Words<Word> philox_round(Words<Word> x, uint64_t key, uint32_t round) {
    const auto first = product(x.a, 0xD2511F53U), second = product(x.c, 0xCD9E8D57U);
    const uint32_t low = uint32_t(key) + round * 0x9E3779B9U;
    const uint32_t high = uint32_t(key >> 32) + round * 0xBB67AE85U;
    return Words<Word>{Word(second >> 32) ^ x.b ^ low, Word(second),
                       Word(first >> 32) ^ x.d ^ high, Word(first)};
}

// The rounds are written out, since a loop in here could keep the caller's from being vectorised.
template <class Word> NOISE_INLINE Words<Word> philox(Words<Word> x, uint64_t key) {
    x = philox_round(philox_round(x, key, 0), key, 1);
    x = philox_round(philox_round(x, key, 2), key, 3);
    x = philox_round(philox_round(x, key, 4), key, 5);
    x = philox_round(philox_round(x, key, 6), key, 7);
    return philox_round(philox_round(x, key, 8), key, 9);
}

// 128 random bits. A draw that needs more asks for further parts, of which there are 256.
NOISE_INLINE Block block(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i, uint32_t part) {
    return philox(Block{uint32_t(draw), i, sample, uint32_t(draw >> 32) ^ (part << 24)}, key);
}

template <class To, class From> NOISE_INLINE To bits_as(From from) {
    To to;
    NOISE_MATH(memcpy)(&to, &from, sizeof to);
    return to;
}

// The leading 53 bits as a number above 0 and below 1. A float is that number rounded, so small
// ones keep their precision, and `rand() < 1e-9` has the right chance.
template <class Real> NOISE_INLINE Real fraction(uint32_t high, uint32_t low) {
    const Real least = Real(1.0 / (1ULL << 54));
    const Real most = Real(1 - 1.0 / (1ULL << (sizeof(Real) == 4 ? 24 : 53)));
    const Real u = Real(high) * Real(1.0 / (1ULL << 32)) +
                   Real(int32_t(low >> 11)) * Real(1.0 / (1ULL << 53));
    const Real positive = u < least ? least : u;
    return positive > most ? most : positive;
}

// log(x) = n log(2) + 2 atanh(s), with x = 2^n (1 + s) / (1 - s) and |s| < 0.18.
template <class Real> NOISE_INLINE Real log_of_fraction(Real x) {
    const int32_t n = (bits_as<int32_t>(float(x)) - 0x3f3504f3) >> 23;
    const Real m = x * bits_as<float>((127 - n) << 23), s = (m - 1) / (m + 1), q = s * s;
    Real sum = Real(1.0 / 9);
    if (sizeof(Real) == 8) {
        const Real tail = Real(1.0 / 15) + q * (Real(1.0 / 17) + q * Real(1.0 / 19));
        sum += q * (Real(1.0 / 11) + q * (Real(1.0 / 13) + q * tail));
    }
    sum = 1 + q * (Real(1.0 / 3) + q * (Real(1.0 / 5) + q * (Real(1.0 / 7) + q * sum)));
    return Real(n) * Real(0.6931471805599453) + 2 * s * sum;
}

// The Taylor series of the sine, for |x| <= pi / 2.
template <class Real> NOISE_INLINE Real sine(Real x) {
    const Real q = -x * x;
    Real sum = Real(1.0 / 39916800);
    if (sizeof(Real) == 8) {
        const Real tail = Real(1.0 / 355687428096000) + q * Real(1.0 / 121645100408832000);
        sum += q * (Real(1.0 / 6227020800) + q * (Real(1.0 / 1307674368000) + q * tail));
    }
    sum = Real(1.0 / 120) + q * (Real(1.0 / 5040) + q * (Real(1.0 / 362880) + q * sum));
    return x + x * q * (Real(1.0 / 6) + q * sum);
}

NOISE_INLINE float root(float x) { return NOISE_MATH(sqrtf)(x); }
NOISE_INLINE double root(double x) { return NOISE_MATH(sqrt)(x); }

template <class Real>
NOISE_INLINE Real uniform(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i) {
    const Block x = block(key, sample, draw, i, 0);
    return fraction<Real>(x.a, x.b);
}

// A uniform number that is only compared with a chance, as in `rand() < p`. It uses a quarter of a
// block, and the bits after those 32 are common to all i. Each event thus has its chance to 53
// bits, and the chance of two together is off by less than 2^-64. `random_rows.h` makes the same
// numbers many at a time, which is what the order of the words is for.
template <class Real>
NOISE_INLINE Real lot(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i) {
    const Block x = block(key, sample, draw, i / 32 * 8 + i / 2 % 8, 0);
    const uint32_t even = i & 16 ? x.c : x.a, odd = i & 16 ? x.d : x.b;
    return fraction<Real>(i & 1 ? odd : even, block(key, sample, draw, 0, 1).a);
}

// Box and Muller's transform. It reaches 8.6 standard deviations in either precision.
template <class Real>
NOISE_INLINE Real normal(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i) {
    const Block x = block(key, sample, draw, i, 0);
    const Real angle = (fraction<Real>(x.c, x.d) - Real(0.5)) * Real(3.141592653589793);
    return root(-2 * log_of_fraction(fraction<Real>(x.a, x.b))) * sine(angle);
}

// The chances of a count with a small mean: that of k + 1 is (a - b k) / (k + 1) times that of k.
struct Chances {
    double of_none, a, b;

    // 0 once all further counts together are lost in the rounding of a uniform number.
    NOISE_INLINE double after(double k, double chance) const {
        chance *= (a - b * k) / (k + 1);
        return chance < 1e-18 ? 0 : chance;
    }

    NOISE_INLINE double count(double u) const {
        double k = 0;
        for (double chance = of_none; u > chance; k += 1) {
            u -= chance;
            chance = after(k, chance);
            if (chance == 0) break;
        }
        return k;
    }
};

// The logarithm of a Poisson chance. Stirling's series keeps large terms from cancelling.
NOISE_INLINE double log_poisson(double k, double mean) {
    if (k < 16) {
        double factorial = 1;
        for (int factor = 2; factor <= k; factor++) factorial *= factor;
        return k * NOISE_MATH(log)(mean) - mean - NOISE_MATH(log)(factorial);
    }
    const double q = 1 / (k * k);
    const double rest = (1.0 / 12 - q * (1.0 / 360 - q * (1.0 / 1260 - q / 1680))) / k;
    return k * NOISE_MATH(log1p)((mean - k) / k) + (k - mean) - rest -
           NOISE_MATH(log)(6.283185307179586 * k) / 2;
}

// Counts with a mean of 10 or more use Hoermann's transformed rejection (1993): PTRS and BTRS.
// Each attempt succeeds with a chance above 0.7. Parts 0 and 1 are left to the lots, which other
// neurons with a small mean may be using.
NOISE_INLINE double large_poisson(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i,
                                  double mean) {
    const double b = 0.931 + 2.53 * root(mean), a = -0.059 + 0.02483 * b;
    for (uint32_t attempt = 2; attempt < 256; attempt++) {
        const Block x = block(key, sample, draw, i, attempt);
        const double u = fraction<double>(x.a, x.b) - 0.5, v = fraction<double>(x.c, x.d);
        const double edge = 0.5 - NOISE_MATH(fabs)(u);
        const double k = NOISE_MATH(floor)((2 * a / edge + b) * u + mean + 0.43);
        if (edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) return k;
        const double height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
        if (k >= 0 && NOISE_MATH(log)(height) <= log_poisson(k, mean)) return k;
    }
    return mean;  // It is not finite.
}

// The logarithm of a binomial chance, but for a term that does not depend on k.
NOISE_INLINE double log_binomial(double k, double n, double p) {
    return log_poisson(k, n * p) + log_poisson(n - k, n - n * p);
}

NOISE_INLINE double large_binomial(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i,
                                   double n, double p) {
    const double spread = root(n * p * (1 - p)), mode = NOISE_MATH(floor)((n + 1) * p);
    const double b = 1.15 + 2.53 * spread, a = -0.0873 + 0.0248 * b + 0.01 * p;
    for (uint32_t attempt = 2; attempt < 256; attempt++) {
        const Block x = block(key, sample, draw, i, attempt);
        const double u = fraction<double>(x.a, x.b) - 0.5, v = fraction<double>(x.c, x.d);
        const double edge = 0.5 - NOISE_MATH(fabs)(u);
        const double k = NOISE_MATH(floor)((2 * a / edge + b) * u + n * p + 0.5);
        if (k < 0 || k > n) continue;
        if (edge >= 0.07 && v <= 0.92 - 4.2 / b) return k;
        const double height = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b);
        if (NOISE_MATH(log)(height) <= log_binomial(k, n, p) - log_binomial(mode, n, p)) return k;
    }
    return n * p;  // It is not finite.
}

// A count that is beyond 64 bits, or NaN, becomes a number that cannot be missed.
NOISE_INLINE int64_t whole(double count) { return int64_t(count < 9e18 ? count : 9e18); }

// A negative mean gives 0.
struct Poisson {
    const double mean;
    const Chances chances;

    NOISE_INLINE explicit Poisson(double mean) : mean(mean), chances{NOISE_MATH(exp)(-mean), mean, 0} {}
    NOISE_INLINE bool is_small() const { return mean < 10; }
    NOISE_INLINE int64_t result(double count) const { return whole(count); }
    NOISE_INLINE double large(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i) const {
        return large_poisson(key, sample, draw, i, mean);
    }
};

// The rarer outcome is the one that is counted. As in `rand() < p`, a p below 0 is never, and one
// above 1 is always.
struct Binomial {
    const double n, p, rarer, odds;
    const Chances chances;

    NOISE_INLINE Binomial(double trials, double p)
        : n(trials < 0 ? 0 : NOISE_MATH(floor)(trials + 0.5)), p(p), rarer(p > 0.5 ? 1 - p : p),
          odds(rarer / (1 - rarer)),
          chances{NOISE_MATH(exp)(n * NOISE_MATH(log1p)(-rarer)), n * odds, odds} {}
    NOISE_INLINE bool is_small() const { return n * rarer < 10; }
    NOISE_INLINE int64_t result(double count) const { return whole(p > 0.5 ? n - count : count); }
    NOISE_INLINE double large(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i) const {
        return large_binomial(key, sample, draw, i, n, rarer);
    }
};

template <class Law>
NOISE_INLINE int64_t count(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i, const Law& law) {
    const double u = lot<double>(key, sample, draw, i);  // Up here, its common part is hoisted.
    return law.result(law.is_small() ? law.chances.count(u) : law.large(key, sample, draw, i));
}

NOISE_INLINE int64_t poisson(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i, double mean) {
    return count(key, sample, draw, i, Poisson(mean));
}

NOISE_INLINE int64_t binomial(uint64_t key, uint32_t sample, uint64_t draw, uint32_t i, double n,
                              double p) {
    return count(key, sample, draw, i, Binomial(n, p));
}

}  // namespace noise
