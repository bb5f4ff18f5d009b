// Keeps the transpose of a matrix whose rows change, without writing scattered columns.
//
// Within a sample, a row of the transpose fetches what has changed when it is needed. At the end of
// the sample the changed rows go into a log, sixteen to a cache line, from which each row of the
// transpose catches up later. All of this only copies, so no result depends on when it is done.

// The rows that have changed in this sample, in the order of their last change.
struct Changes {
    std::vector<int> time_of, rows{}, times{};
    int clock = 0;

    explicit Changes(long size) : time_of(size) {}

    size_t after(int time) const {
        return std::upper_bound(times.begin(), times.end(), time) - times.begin();
    }

    APART void note(int k) {
        if (time_of[k]) {
            const size_t at = after(time_of[k] - 1);
            rows.erase(rows.begin() + at), times.erase(times.begin() + at);
        }
        rows.push_back(k), times.push_back(time_of[k] = ++clock);
    }

    APART void clear() {
        for (const int k : rows) time_of[k] = 0;
        rows.clear(), times.clear(), clock = 0;
    }
};

// A matrix and the room for its log, which `products.py` makes twice as large.
struct Logged {
    real *data, *log;
};

struct Transpose {
    static constexpr long GROUP = 16;

    const Logged memory;
    const real* const source;
    const long rows, columns;
    const Changes& changes;
    // For each row: the time of its last fetch, and the groups of the log that it has read.
    std::vector<int> fetched = std::vector<int>(rows), caught_up = std::vector<int>(rows);
    real *const data = memory.data, *const log = memory.log;  // the log is [group][row][GROUP]
    const long capacity = 2 * (columns / GROUP + 1);
    std::vector<int> logged{};

    long groups() const { return logged.size() / GROUP; }

    real* row(long r) {
        if (caught_up[r] < groups()) catch_up(r);
        if (fetched[r] < changes.clock) fetch(r);
        return data + r * columns;
    }

    APART void fetch(long r) {
        real* const out = data + r * columns;
        const real* const from = source + r;
        const int* const changed = changes.rows.data();
        for (size_t n = changes.after(fetched[r]), end = changes.rows.size(); n < end; n++)
            out[changed[n]] = from[changed[n] * rows];
        fetched[r] = changes.clock;
    }

    APART void catch_up(long r) {
        real* const out = data + r * columns;
        const long end = groups();
        for (long n = 0; n < columns; n += GROUP) __builtin_prefetch(out + n, 1);
        for (long group = caught_up[r]; group < end; group++)
            __builtin_prefetch(log + (group * rows + r) * GROUP);
        for (long group = caught_up[r]; group < end; group++) {
            const real* const values = log + (group * rows + r) * GROUP;
            const int* const at = &logged[group * GROUP];
            for (int n = 0; n < GROUP; n++) out[at[n]] = values[n];
        }
        caught_up[r] = end;
    }

    APART void scale_row(long r, real factor, const real* of_columns) {
        real* const out = data + r * columns;
        for (long n = 0; n < columns; n++) out[n] *= factor * of_columns[n];
    }

    // A square matrix must do this before its own rows serve as the source of a log.
    APART void complete_changed_rows() {
        for (const int k : changes.rows) row(k);
    }

    APART void close_sample(bool last) {
        std::vector<int> changed = changes.rows;
        sort_rising(changed.begin(), changed.end());
        while (changed.size() % GROUP) changed.push_back(changed.back());
        if (groups() + long(changed.size()) / GROUP > capacity) flush();
        for (size_t first = 0; first < changed.size(); first += GROUP) append(&changed[first]);
        for (long r = 0; r < rows; r++) {
            if (changes.clock && fetched[r] == changes.clock) caught_up[r] = groups();
            fetched[r] = 0;
        }
        if (last) flush();
    }

    APART void flush() {
        for (long r = 0; r < rows; r++) {
            if (caught_up[r] < groups()) catch_up(r);
            caught_up[r] = 0;
        }
        logged.clear();
    }

    APART void append(const int* changed) {
        real* const out = log + groups() * rows * GROUP;
        const real* from[GROUP];
        for (int n = 0; n < GROUP; n++) from[n] = source + changed[n] * rows;
        #pragma omp simd
        for (long r = 0; r < rows; r++) {
            #pragma GCC unroll 16
            for (int n = 0; n < GROUP; n++) out[r * GROUP + n] = from[n][r];
        }
        logged.insert(logged.end(), changed, changed + GROUP);
    }
};
