// Populations, projections, and the exchange of arrays with Python.

constexpr int32_t NEVER = -(1 << 30);
// Vectors of so many bytes, for the few loops that compilers would not vectorise by themselves.
template <int BYTES> struct Simd {
    typedef real Lanes __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));
    static constexpr int LANES = BYTES / sizeof(real);
};
#if defined(__AVX512F__)
constexpr int WIDEST_VECTOR = 64;
#else
constexpr int WIDEST_VECTOR = 32;
#endif

// Values that start on a cache line, so that no vector instruction straddles two.
class Vector {
    std::vector<real> room;
    long start = -reinterpret_cast<uintptr_t>(room.data()) % 64 / sizeof(real);

public:
    explicit Vector(long size, real value = 0) : room(size + 64 / sizeof(real), value) {}
    real* data() { return room.data() + start; }
    const real* data() const { return room.data() + start; }
    real& operator[](long n) { return data()[n]; }
};

// Rows of a table that go to, or come from, a neuron variable. `arguments.py` has the same layouts.
struct Transfer {
    char *variable, *table;
    const int32_t* neurons;  // in rising order, or null for all of them
    int64_t count, width;
    // The population whose pass reads a probe, or -1 for the last pass; and its entries for a neuron.
    int64_t population, per_neuron;
};

struct Transfers {
    const Transfer* items;
    int64_t count;

    APART void write(long row) const {
        for (const Transfer* t = items; t < items + count; t++)
            std::memcpy(t->variable, t->table + row * t->count * t->width, t->count * t->width);
    }

    // Of a population that runs ahead of the others, only some neurons are read at a time.
    void read(long row, int population = -1, long first = 0, long stop = 0) const {
        if (count) read_all(row, population, first, stop);
    }

    APART void read_all(long row, int population, long first, long stop) const {
        for (const Transfer* t = items; t < items + count; t++) {
            if (t->population != population) continue;
            char* out = t->table + row * t->count * t->width;
            const auto place = [&](long k) { return std::lower_bound(t->neurons, t->neurons + t->count, k * t->per_neuron) - t->neurons; };
            if (!t->neurons) std::memcpy(out, t->variable, t->count * t->width);
            else for (long n = population < 0 ? 0 : place(first), end = population < 0 ? t->count : place(stop); n < end; n++)
                std::memcpy(out + n * t->width, t->variable + t->neurons[n] * t->width, t->width);
        }
    }
};

// A value that is not finite: its place among the checked variables or -1, and where it arose.
struct Divergence {
    int64_t variable, neuron, sample, step;

    bool is_found() const { return variable >= 0; }
};

struct Job {
    void* const* arrays;
    const double* scalars;
    const int32_t* sizes;
    const Timetable* timetables;  // or null for plain samples
    // For each population, null or whether each neuron's spikes are kept. It is null if none are.
    const bool* const* kept;
    // The threads that share a step, and null or the one that helps a learning link.
    ThreadPool* pool;
    Worker* partner;
    int64_t samples, first, first_step, steps, stride, most_spikes;
    double dt, count_limit;
    Transfers feeds, step_feeds, restores, results, probes, checked;
    Divergence* divergence;
};

// Saves a program's values besides its arrays when a trial is paused, and reads them back later.
struct Progress {
    std::vector<double> values{};
    const bool reading = !values.empty();
    size_t next = 0;
    bool is_valid = true;  // A file may hold anything.

    template <class T> void number(T& value, double limit = INFINITY) {
        if (!reading) return values.push_back(value);
        is_valid &= next < values.size() && (limit == INFINITY || (values[next] >= 0 && values[next] < limit));
        value = is_valid ? T(values[next++]) : 0;
    }
    SELDOM void numbers(real* first, long count) {
        for (long n = 0; n < count; n++) number(first[n]);
    }
    SELDOM void indices(std::vector<int>& list, long limit) {
        long count = list.size();
        number(count, limit + 1), list.resize(count);
        for (int& index : list) number(index, limit);
    }
};

struct Population {
    const int size;
    // If spikes last for several steps, the variable that is 1 meanwhile.
    const real* const pulse;
    // The neurons that are being run: all, or those of one tile of a sheet.
    int first = 0, stop = size;
    // If the population runs ahead of the others, the spikes of each step of the sample.
    std::vector<std::vector<int>> log{};
    std::vector<int> spikes{}, previous{};
    std::vector<real> jumps{}, previous_jumps{};  // of a trace whose jumps differ
    std::vector<int> pulses{}, previous_pulses{};

    // Room for the spikes that the engine's loop finds, in shares of the neurons.
    std::vector<int32_t> room_for_spikes = std::vector<int32_t>(size + 1);

    EventList found() { return EventList({room_for_spikes.data(), size + 1}); }
    APART void take_found(int shares) {
        const EventList list = found();
        if (shares > 1) list.join(shares);
        spikes.assign(list.begin(), list.end());
    }

    // The neurons whose spike is on. `spikes` and `previous` have those whose spike begins.
    const std::vector<int>& firing() const { return pulse ? pulses : spikes; }
    const std::vector<int>& previously_firing() const { return pulse ? previous_pulses : previous; }

    // Spikes of the last sample's final step are still to be delivered, unless it was reset.
    APART void open(const real* s) {
        spikes.clear(), pulses.clear();
        for (int i = 0; s && i < size; i++) {
            if (s[i] != 0) spikes.push_back(i);
            if (pulse && pulse[i] != 0) pulses.push_back(i);
        }
    }

    SELDOM void carry(Progress& progress) {
        for (std::vector<int>* list : {&spikes, &previous, &pulses, &previous_pulses}) progress.indices(*list, size);
        jumps.resize(spikes.size());
        progress.numbers(jumps.data(), jumps.size());
    }

    SELDOM void open_log(int steps) {
        log.resize(steps);
        for (std::vector<int>& of_step : log) of_step.clear();
    }

    void keep(int step) { log[step].insert(log[step].end(), spikes.begin(), spikes.end()); }

    void next_step() {
        spikes.swap(previous);
        jumps.swap(previous_jumps);
        pulses.swap(previous_pulses);
        spikes.clear();
    }

    // Called after the reset. The spikes that began first come first.
    APART void collect_pulses(const real* onset) {
        pulses.resize(previous_pulses.size() + spikes.size());
        int* end = pulses.data();
        for (const int i : previous_pulses) *end = i, end += pulse[i] != 0 && !onset[i];
        pulses.resize(std::copy(spikes.begin(), spikes.end(), end) - pulses.data());
    }

    void clear_previous(real* s) const {
        for (const int i : previous) s[i] = 0;
    }

    template <class Reset> void note_jumps(const real* trace, Reset reset) {
        jumps.clear();
        for (const int i : spikes) jumps.push_back(trace[i]);
        reset();
        for (size_t n = 0; n < spikes.size(); n++) jumps[n] = trace[spikes[n]] - jumps[n];
    }

    // Count the last spikes from the start of the next sample.
    APART void rebase(void* lastspike, int steps) const {
        int32_t* last = static_cast<int32_t*>(lastspike);
        for (int i = 0; i < size; i++) last[i] = std::max(last[i] - steps, NEVER);
    }
};

// The spikes that one thread has kept of whole trials: for each population, a neuron and a step in turn.
struct KeptSpikes {
    std::vector<std::vector<int64_t>> rows{};
    int64_t count = 0;

    APART void note(const Job& job, int number, const Population& group, long step) {
        if (!job.kept[number] || count > job.most_spikes) return;
        for (const int i : group.spikes)
            if (job.kept[number][i]) rows[number].push_back(i), rows[number].push_back(step), count++;
    }
};

// The sum of term(n), in several chains so that no addition waits for the last.
template <class Term> INLINE real sum_of(long size, Term term) {
    constexpr int CHAINS = 128 / sizeof(real);
    real sum = 0;
    long start = 0;
    if (size >= CHAINS) {
        real lanes[CHAINS] = {};
        for (; start + CHAINS <= size; start += CHAINS) {
            #pragma omp simd
            for (int lane = 0; lane < CHAINS; lane++) lanes[lane] += term(start + lane);
        }
        #pragma omp simd reduction(+:sum)
        for (int lane = 0; lane < CHAINS; lane++) sum += lanes[lane];
    }
    #pragma omp simd reduction(+:sum)
    for (long n = start; n < size; n++) sum += term(n);
    return sum;
}

APART static real dot(const real* a, const real* b, long size) {
    return sum_of(size, [=](long n) { return a[n] * b[n]; });
}

APART static void multiply(real* a, long size, real factor) {
    for (long n = 0; n < size; n++) a[n] *= factor;
}

static inline void copy(const real* source, int size, real* target) {
    std::copy_n(source, size, target);
}

// Only counts are averaged, and their sum is exact in any order.
APART static double mean(const real* counts, int size) {
    double sum = 0;
    #pragma omp simd reduction(+:sum)
    for (int i = 0; i < size; i++) sum += counts[i];
    return sum / size;
}

APART static void mean(const real* source, int size, real* target) {
    std::fill_n(target, size, real(mean(source, size)));
}

struct Matrix {
    real* const weights;
    const Population &of_rows, &of_columns;
    // Each place is a block of `height` rows. Shared weights have the block of one place only.
    const long places;
    const bool shared;
    const long height = of_rows.size / places, rows = shared ? height : of_rows.size, columns = of_columns.size / places;
    const double per_row = 1.0 / height, per_column = 1.0 / columns;
    // Only rows that have learned can have left the bound.
    std::vector<int> touched{}, checked{};
    std::vector<char> is_touched = std::vector<char>(rows);
    std::vector<real> factor = std::vector<real>(rows, 1);

    real* row(long k) const { return weights + k * columns; }

    // These are exact, and quicker than a division.
    int place_of_row(int k) const { return int((k + 0.5) * per_row); }
    int place_of_column(int i) const { return int((i + 0.5) * per_column); }

    int first_place() const { return place_of_row(of_rows.first); }
    int stop_place() const { return place_of_row(of_rows.stop); }

    void touch(int k) {
        if (!is_touched[k]) touched.push_back(k), is_touched[k] = true;
    }

    SELDOM void carry(Progress& progress) {
        std::vector<int> learned = touched;
        progress.indices(learned, rows);
        for (const int k : learned) touch(k);
    }
    APART void touch_all() {
        for (int k = 0; long(touched.size()) < rows; k++) touch(k);
    }

    // Whether a row is too short or too long by more than rounding, as after a change of the rule.
    APART bool is_outside(real lower, real upper) const {
        const real slack = 1 + 256 * std::numeric_limits<real>::epsilon();
        for (long k = 0; k < rows; k++) {
            const real norm = dot(row(k), row(k), columns);
            if (norm > upper * upper * slack || (norm > 0 && norm * slack < lower * lower)) return true;
        }
        return false;
    }

    APART void bound(real lower, real upper, real (*rescale)(real, real, real)) {
        for (const int k : checked) factor[k] = 1;
        checked.swap(touched);
        touched.clear();
        for (const int k : checked) {
            is_touched[k] = false;
            factor[k] = rescale(dot(row(k), row(k), columns), lower, upper);
            if (factor[k] != 1) multiply(row(k), columns, factor[k]);
        }
    }
};

// Odd steps go backwards, and so begin with the rows that are still in the cache.
template <class Term> INLINE void sum_rows(const Matrix& matrix, int step, real* out, Term term) {
    for (long n = 0, size = matrix.of_rows.size; n < size; n++) {
        const long k = step % 2 ? size - 1 - n : n, place = matrix.place_of_row(k);
        out[k] = sum_of(matrix.columns, [=](long column) { return term(place, k, column); });
    }
}

// out = keep * start + a weighted sum of rows, reading `out` once for every four rows.
struct RowSum {
    struct Row {
        const real* values;
        real factor;
    };
    std::vector<Row> rows;

    void add(const real* row, real factor) {
        Row& added = rows.emplace_back();
        added.values = row, added.factor = factor;
    }

    template <int COUNT> void pass(size_t first, real keep, const real* start, real* out, int size) {
        const real* row[COUNT + 1];
        real factor[COUNT + 1];
        for (int r = 0; r < COUNT; r++) row[r] = rows[first + r].values, factor[r] = rows[first + r].factor;
        #pragma omp simd
        for (int n = 0; n < size; n++) {
            real sum = keep * start[n];
            for (int r = 0; r < COUNT; r++) sum += factor[r] * row[r][n];
            out[n] = sum;
        }
    }

    // Makes the sums from `n` on in stretches of COUNT vectors, which stay in registers while all
    // rows pass. Returns where the last whole stretch ends.
    template <int BYTES, int COUNT> int in_stretches(int n, real* out, int size, real keep, const real* start) const {
        typedef typename Simd<BYTES>::Lanes Lanes;
        constexpr int LENGTH = COUNT * Simd<BYTES>::LANES;
        for (; n + LENGTH <= size; n += LENGTH) {
            Lanes sums[COUNT];
            for (int k = 0; k < COUNT; k++) sums[k] = keep * reinterpret_cast<const Lanes*>(start + n)[k];
            for (const Row& row : rows)
                for (int k = 0; k < COUNT; k++) sums[k] += row.factor * reinterpret_cast<const Lanes*>(row.values + n)[k];
            for (int k = 0; k < COUNT; k++) reinterpret_cast<Lanes*>(out + n)[k] = sums[k];
        }
        return n;
    }

    // Makes the same sums as `into`, more quickly for short rows.
    APART void into_short(real* out, int size, real keep, const real* start) {
        int n = in_stretches<WIDEST_VECTOR, 8>(0, out, size, keep, start);
        n = in_stretches<WIDEST_VECTOR, 4>(n, out, size, keep, start);
        n = in_stretches<32, 1>(n, out, size, keep, start);
        for (; n < size; n++) {
            real sum = keep * start[n];
            for (const Row& row : rows) sum += row.factor * row.values[n];
            out[n] = sum;
        }
        rows.clear();
    }

    APART void into(real* out, int size, real keep, const real* start) {
        size_t first = 0;
        do {
            switch (rows.size() - first) {
                case 0: pass<0>(first, keep, start, out, size); break;
                case 1: pass<1>(first, keep, start, out, size); break;
                case 2: pass<2>(first, keep, start, out, size); break;
                case 3: pass<3>(first, keep, start, out, size); break;
                default: pass<4>(first, keep, start, out, size);
            }
            keep = 1, start = out, first += 4;
        } while (first < rows.size());
        rows.clear();
    }
};
