// Lots and counts for a row of neurons at a time. This follows `random.h`.

namespace noise {

#if defined(__AVX512F__)
constexpr int BLOCKS_AT_ONCE = 8;
#elif defined(__AVX2__)
constexpr int BLOCKS_AT_ONCE = 4;
#else
constexpr int BLOCKS_AT_ONCE = 2;
#endif

// One word of several blocks, in the low half of each lane. What is in the high half is ignored.
struct Lanes {
    typedef uint64_t Vector __attribute__((vector_size(8 * BLOCKS_AT_ONCE)));
    Vector values;

    NOISE_INLINE Lanes operator^(Lanes other) const { return {values ^ other.values}; }
    NOISE_INLINE Lanes operator^(uint64_t word) const { return {values ^ word}; }
    NOISE_INLINE Lanes operator>>(int bits) const { return {values >> bits}; }
};

// g++ does not find the instruction that multiplies the low halves, and takes several times as long.
NOISE_INLINE Lanes product(Lanes word, uint32_t factor) {
    typedef Lanes::Vector Vector;
    const Vector factors = Vector{} + factor;
#if defined(__clang__) || !defined(__SSE2__)
    return {(word.values & 0xFFFFFFFFU) * factors};
#else
    typedef int Halves __attribute__((vector_size(sizeof(Vector))));
#if defined(__AVX512F__)
    typedef long long Signed __attribute__((vector_size(sizeof(Vector))));
    return {Vector(__builtin_ia32_pmuludq512_mask(Halves(word.values), Halves(factors), Signed{}, 255))};
#elif defined(__AVX2__)
    return {Vector(__builtin_ia32_pmuludq256(Halves(word.values), Halves(factors)))};
#else
    return {Vector(__builtin_ia32_pmuludq128(Halves(word.values), Halves(factors)))};
#endif
#endif
}

// The lots of one draw, for neurons or synapses in any order.
struct Lots {
    const uint64_t key;
    const uint32_t sample;
    const uint64_t draw;

    NOISE_INLINE Lots(uint64_t key, uint32_t sample, uint64_t draw) : key(key), sample(sample), draw(draw) {}
    template <class Real> NOISE_INLINE Real at(uint32_t i) const { return lot<Real>(key, sample, draw, i); }
};

// The same lots, several times quicker: `fill(first)`, and then `at(i)` for i below first + SIZE.
// Both SIZE and first are multiples of 32.
template <int SIZE> class LotsInRows {
    template <int, class> friend class CountsInRows;
    static constexpr int VECTORS = SIZE / 4 / BLOCKS_AT_ONCE;
    const Lots of;
    const uint32_t common = block(of.key, of.sample, of.draw, 0, 1).a;
    int start = 0;
    alignas(64) uint32_t words[SIZE];

    NOISE_INLINE void store(int place, Lanes even, Lanes odd) {
        const Lanes::Vector pairs = (even.values & 0xFFFFFFFFU) | odd.values << 32;
        __builtin_memcpy(words + place, &pairs, sizeof pairs);
    }

public:
    NOISE_INLINE LotsInRows(uint64_t key, uint32_t sample, uint64_t draw) : of(key, sample, draw) {}

    NOISE_INLINE void fill(int first) {
        start = first;
        const Lanes zero{};
        Lanes::Vector lanes;
        for (int lane = 0; lane < BLOCKS_AT_ONCE; lane++) lanes[lane] = lane;
        Words<Lanes> x[VECTORS];
        for (int v = 0; v < VECTORS; v++) {
            const Lanes index{lanes + uint64_t(first / 4 + v * BLOCKS_AT_ONCE)};
            x[v] = {zero ^ of.draw, index, zero ^ of.sample, zero ^ (of.draw >> 32)};
        }
        // The vectors take each round together. One by one, they would wait for their own products.
        #pragma GCC unroll 10
        for (int round = 0; round < 10; round++)
            for (int v = 0; v < VECTORS; v++) x[v] = philox_round(x[v], of.key, round);
        for (int v = 0; v < VECTORS; v++) {
            const int n = v * BLOCKS_AT_ONCE, place = n / 8 * 32 + n % 8 * 2;
            store(place, x[v].a, x[v].b), store(place + 16, x[v].c, x[v].d);
        }
    }

    template <class Real> NOISE_INLINE Real at(int i) const { return fraction<Real>(words[i - start], common); }
};

// Likewise the numbers of `poisson` or `binomial`, if all neurons have the same `Law`.
template <int SIZE, class Law> class CountsInRows {
    LotsInRows<SIZE> lots;
    const Law law;
    // A small count is the number of these that its lot's word exceeds. The longest list, for a
    // mean just below 10, has 50.
    uint32_t edges[64];
    int edge_count = 0;
    alignas(64) double counts[SIZE];

public:
    CountsInRows(uint64_t key, uint32_t sample, uint64_t draw, Law law) : lots(key, sample, draw), law(law) {
        if (!law.is_small()) return;
        double chance = law.chances.of_none, sum = -fraction<double>(0, lots.common);
        while ((sum += chance) < 1 - 0x1p-32 && (chance = law.chances.after(edge_count, chance)) > 0)
            edges[edge_count++] = uint32_t(sum * 0x1p32);
    }

    NOISE_INLINE void fill(int first) {
        const Lots& of = lots.of;
        lots.fill(first);
        if (!law.is_small()) {
            for (int n = 0; n < SIZE; n++) counts[n] = law.large(of.key, of.sample, of.draw, first + n);
            return;
        }
        int32_t above[SIZE] = {};
        for (int k = 0; k < edge_count; k++) {
            #pragma omp simd
            for (int n = 0; n < SIZE; n++) above[n] += lots.words[n] > edges[k];
        }
        for (int n = 0; n < SIZE; n++) counts[n] = above[n];
    }

    NOISE_INLINE int64_t at(int i) const { return law.result(counts[i - lots.start]); }
};

}  // namespace noise
