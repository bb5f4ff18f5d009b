// Hands samples to threads, and adds up what they learn in the order of the samples.
//
// Each sample writes its changes to a slip of its own. The totals are cut into stripes, and a
// thread that has finished a sample adds to each stripe whichever slips are next in turn there.
// So the sums are the same for any number of threads, and threads add to different stripes at once.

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

// A matrix of pending changes. A vector is a matrix with one column.
struct Account {
    real* total;
    long rows, columns;
};

struct Slip {
    Lines rows, columns;

    explicit Slip(const Account& to) : rows(to.rows, to.columns), columns(to.columns, to.rows) {}

    APART void add_to(const Account& account, long first, long stop) const {
        const long width = account.columns;
        for (const int k : rows.used) {
            const real* const change = rows.values.data() + rows.place[k] * width;
            real* const total = account.total + k * width;
            if (k < first || k >= stop) continue;
            #pragma omp simd
            for (long n = 0; n < width; n++) total[n] += change[n];
        }
        // A few rows at a time stay in the cache while the columns pass.
        for (long top = first; top < stop && !columns.used.empty(); top += 16)
            for (const int n : columns.used) {
                const real* const change = columns.values.data() + columns.place[n] * account.rows;
                for (long k = top; k < std::min(top + 16, stop); k++)
                    account.total[k * width + n] += change[k];
            }
    }
};

class Ledger {
    struct Entry {
        std::vector<Slip> slips{};
        std::atomic<long> sample{-1};  // whose slips these are, once they are whole
    };
    struct Stripe {
        std::atomic<bool> is_busy{false};
        std::atomic<long> added{0};
        char apart[64];  // from the next one's cache line
    };

    const std::vector<Account> accounts;
    std::vector<Entry> entries;
    std::vector<Stripe> stripes;
    std::atomic<long> taken{1}, end;  // The first thread starts with sample 0.

    Entry& entry(long sample) { return entries[sample % entries.size()]; }

    APART void add_in_turn(long number) {
        Stripe& stripe = stripes[number];
        while (stripe.is_busy.exchange(true)) yield_core();
        for (long next = stripe.added; entry(next).sample == next && next < end; stripe.added = ++next)
            for (size_t n = 0; n < accounts.size(); n++) {
                const long rows = accounts[n].rows, count = stripes.size();
                entry(next).slips[n].add_to(accounts[n], rows * number / count, rows * (number + 1) / count);
            }
        stripe.is_busy = false;
    }

public:
    SELDOM Ledger(std::vector<Account> totals, long samples, long threads)
        : accounts(std::move(totals)), entries(threads > 1 ? 2 * threads : 1),
          stripes(accounts.empty() ? 0 : threads > 1 ? 2 * threads : 1), end(samples) {
        for (Entry& each : entries)
            for (const Account& account : accounts) each.slips.emplace_back(account);
    }

    long take() { return taken++; }

    // The number of samples that count. It falls if one runs away.
    long samples() const { return end; }

    // Whether the sample is to run. A thread waits here only if it is far ahead of the slowest.
    APART bool open(long sample) {
        for (const Stripe& stripe : stripes)
            while (sample < end && stripe.added + long(entries.size()) <= sample) yield_core();
        if (sample >= end) return false;
        for (Slip& slip : entry(sample).slips) slip.rows.clear(), slip.columns.clear();
        return true;
    }

    Slip* slips(long sample) { return entry(sample).slips.data(); }

    APART void close(long sample, bool healthy) {
        for (long was = end; !healthy && was > sample + 1;) end.compare_exchange_weak(was, sample + 1), was = end;
        entry(sample).sample = sample;
        for (size_t n = 0; n < stripes.size(); n++) add_in_turn((n + 2 * sample) % stripes.size());
    }
};
