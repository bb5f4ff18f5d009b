// Keeps the transpose of a matrix whose rows change, without writing scattered columns.
//
// Within a sample, a row of the transpose fetches what has changed when it is needed. At the end of
// the sample the changed rows go into a log, sixteen to a cache line, from which each row of the
// transpose catches up later, if it can on a second core. All of this only copies, so no result
// depends on when it is done, or by which thread.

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
    static constexpr int BUSY = -1;  // stands in `caught_up` while a thread reads the log for a row

    const Logged memory;
    const real* const source;
    const long rows, columns;
    const Changes& changes;
    Partner& partner;
    // For each row: the time of its last fetch, and the groups of the log that it has read.
    std::vector<int> fetched = std::vector<int>(rows);
    std::vector<std::atomic<int>> caught_up = std::vector<std::atomic<int>>(rows);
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
        long first;
        while ((first = caught_up[r].exchange(BUSY)) == BUSY) yield_core();
        real* const out = data + r * columns;
        const long end = groups();
        for (long n = 0; n < columns; n += GROUP) __builtin_prefetch(out + n, 1);
        for (long group = first; group < end; group++)
            __builtin_prefetch(log + (group * rows + r) * GROUP);
        for (long group = first; group < end; group++) {
            const real* const values = log + (group * rows + r) * GROUP;
            const int* const at = &logged[group * GROUP];
            for (int n = 0; n < GROUP; n++) out[at[n]] = values[n];
        }
        caught_up[r].store(end, std::memory_order_release);
    }

    // The partner's task during a sample. A row that lags only a little is not worth moving.
    APART void catch_up_ahead() {
        const long due = groups() - capacity / 16;
        for (long r = 0; r < rows && !partner.is_recalled(); r++)
            if (caught_up[r] < due) catch_up(r);
    }

    // Of two changed rows, only the one that changed first reads from the other.
    APART void complete(const std::vector<int>& changed) {
        partner.share(changed.size(), [&](long first, long stop) {
            for (long n = first; n < stop; n++) row(changed[n]);
        });
    }

    // Multiplies some whole rows, by a factor for each row and one for each column.
    APART void scale(const std::vector<int>& chosen, const real* of_rows, const real* of_columns) {
        partner.share(chosen.size(), [&](long first, long stop) {
            for (long n = first; n < stop; n++) scale_row(chosen[n], of_rows[chosen[n]], of_columns);
        });
    }

    APART void scale_row(long r, real factor, const real* of_columns) {
        real* const out = data + r * columns;
        for (long n = 0; n < columns; n++) out[n] *= factor * of_columns[n];
    }

    APART void close_sample(bool last) {
        std::vector<int> changed;
        for (int k = 0; k < columns; k++)
            if (changes.time_of[k]) changed.push_back(k);
        while (changed.size() % GROUP) changed.push_back(changed.back());
        if (groups() + long(changed.size()) / GROUP > capacity) flush();
        partner.share(rows, [&](long first, long stop) { append(changed, first, stop); });
        logged.insert(logged.end(), changed.begin(), changed.end());
        for (long r = 0; r < rows; r++) {
            if (changes.clock && fetched[r] == changes.clock) caught_up[r] = groups();
            fetched[r] = 0;
        }
        if (last) flush();
    }

    APART void flush() {
        partner.share(rows, [&](long first, long stop) {
            for (long r = first; r < stop; r++) {
                if (caught_up[r] < groups()) catch_up(r);
                caught_up[r].store(0, std::memory_order_relaxed);
            }
        });
        logged.clear();
    }

    // Writes the log of some rows of the transpose.
    APART void append(const std::vector<int>& changed, long first, long stop) const {
        for (size_t done = 0; done < changed.size(); done += GROUP) {
            real* const out = log + (logged.size() + done) * rows;
            const real* from[GROUP];
            for (int n = 0; n < GROUP; n++) from[n] = source + changed[done + n] * rows;
            #pragma omp simd
            for (long r = first; r < stop; r++) {
                #pragma GCC unroll 16
                for (int n = 0; n < GROUP; n++) out[r * GROUP + n] = from[n][r];
            }
        }
    }
};
