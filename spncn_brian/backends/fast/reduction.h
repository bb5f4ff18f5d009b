// Hands samples to threads, and adds up their weight changes in the order of the samples.
//
// Each sample writes its changes to a private buffer. The totals are cut into blocks of rows, and a
// thread that has finished a sample adds to each block the buffers that are next in turn there. So
// the sums do not depend on the number of threads, and threads add to different blocks at once.

// Some rows, or some columns, of a matrix whose others are zero.
struct Lines {
    const long length;
    std::vector<int> place, used{};
    std::vector<real> values{};

    SELDOM Lines(long count, long length) : length(length), place(count, -1) {}

    real* line(int k) {
        if (place[k] < 0) {
            place[k] = used.size();
            used.push_back(k);
            values.resize(used.size() * length);
        }
        return values.data() + place[k] * length;
    }

    void clear() {
        for (const int k : used) place[k] = -1;
        used.clear(), values.clear();
    }
};

// A batch's total of the changes to one matrix. A vector is a matrix with one column.
struct PendingChanges {
    real* total;
    long rows, columns;
};

// One sample's changes to one matrix.
struct SampleDelta {
    Lines rows, columns;

    explicit SampleDelta(const PendingChanges& to) : rows(to.rows, to.columns), columns(to.columns, to.rows) {}

    APART void add_to(const PendingChanges& changes, long first, long stop) const {
        const long width = changes.columns;
        for (const int k : rows.used) {
            const real* const change = rows.values.data() + rows.place[k] * width;
            real* const total = changes.total + k * width;
            if (k < first || k >= stop) continue;
            #pragma omp simd
            for (long n = 0; n < width; n++) total[n] += change[n];
        }
        // A few rows at a time stay in the cache while the columns pass.
        for (long top = first; top < stop && !columns.used.empty(); top += 16)
            for (const int n : columns.used) {
                const real* const change = columns.values.data() + columns.place[n] * changes.rows;
                for (long k = top; k < std::min(top + 16, stop); k++)
                    changes.total[k * width + n] += change[k];
            }
    }
};

class OrderedReduction {
    struct Entry {
        std::vector<SampleDelta> deltas{};
        std::atomic<long> sample{-1};  // the sample that wrote the deltas, once it has ended
    };
    struct RowBlock {
        std::atomic<bool> is_busy{false};
        std::atomic<long> added{0};
        char apart[64];  // from the next one's cache line
    };

    const std::vector<PendingChanges> pending;
    std::vector<Entry> entries;
    std::vector<RowBlock> blocks;
    std::atomic<long> taken{1}, end;  // The first thread starts with sample 0.

    Entry& entry(long sample) { return entries[sample % entries.size()]; }

    APART void add_in_turn(long number) {
        RowBlock& block = blocks[number];
        while (block.is_busy.exchange(true)) yield_core();
        for (long next = block.added; entry(next).sample == next && next < end; block.added = ++next)
            for (size_t n = 0; n < pending.size(); n++) {
                const long rows = pending[n].rows, count = blocks.size();
                entry(next).deltas[n].add_to(pending[n], rows * number / count, rows * (number + 1) / count);
            }
        block.is_busy = false;
    }

public:
    SELDOM OrderedReduction(std::vector<PendingChanges> totals, long samples, long threads)
        : pending(std::move(totals)), entries(threads > 1 ? 2 * threads : 1),
          blocks(pending.empty() ? 0 : threads > 1 ? 2 * threads : 1), end(samples) {
        for (Entry& each : entries)
            for (const PendingChanges& changes : pending) each.deltas.emplace_back(changes);
    }

    long take() { return taken++; }

    // The number of samples that count. It falls if a sample's activity runs away.
    long samples() const { return end; }

    // Returns whether the sample is to run. A thread waits here only if it is far ahead of the slowest.
    APART bool open(long sample) {
        for (const RowBlock& block : blocks)
            while (sample < end && block.added + long(entries.size()) <= sample) yield_core();
        if (sample >= end) return false;
        for (SampleDelta& delta : entry(sample).deltas) delta.rows.clear(), delta.columns.clear();
        return true;
    }

    SampleDelta* deltas(long sample) { return entry(sample).deltas.data(); }

    APART void close(long sample, bool healthy) {
        for (long was = end; !healthy && was > sample + 1;) end.compare_exchange_weak(was, sample + 1), was = end;
        entry(sample).sample = sample;
        for (size_t n = 0; n < blocks.size(); n++) add_in_turn((n + 2 * sample) % blocks.size());
    }
};
