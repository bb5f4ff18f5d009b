// The spikes of a projection's pathway, on their way to its synapses. `routes.py` makes the tables.

// The synapses of one neuron that have one delay and reach one tile of neurons, as a range of the
// pathway's sorted tables.
struct Bundle {
    int32_t lag, tile, first, stop;
};

struct Arrival {
    int32_t neuron, first, stop;
};

// A neuron's synapses are rarely in a cache, so those of the next spike are asked for meanwhile.
template <class T> INLINE void fetch(const T* values, const Arrival& next) {
    for (long n = next.first; n < next.stop; n += 64 / sizeof(T)) __builtin_prefetch(values + n);
}

struct Queue {
    const Population& source;
    // The subgroup that sends, the steps that all its spikes take, and the most that any takes.
    const int first, count, lag, longest;
    // A step's spikes reach one tile after another, so that each stays in the nearest cache.
    const int tiles;
    // The bundles of its neuron k are bundles[starts[k]] and those after.
    const int32_t* const starts;
    const Bundle* const bundles;
    // A row of spikes for each of the last steps, oldest first. It is whole only between runs.
    uint8_t* const in_flight;
    // Rings of what arrives in each of the next steps, and of who fired in each of the last.
    std::vector<std::vector<Arrival>> due = std::vector<std::vector<Arrival>>((longest + 1L) * tiles);
    std::vector<std::vector<int>> sent = std::vector<std::vector<int>>(longest + 1);
    int now = 0;

    int slot(int steps) const { return now + steps > longest ? now + steps - longest - 1 : now + steps; }

    void note(int k, int age) {
        sent[slot(age ? longest + 1 - age : 0)].push_back(k);
        for (const Bundle* bundle = bundles + starts[k]; bundle < bundles + starts[k + 1]; bundle++)
            if (const int wait = lag + bundle->lag - age; wait >= 0)
                due[long(slot(wait)) * tiles + bundle->tile].push_back({first + k, bundle->first, bundle->stop});
    }

    void open(bool reset) {
        for (std::vector<Arrival>& arrivals : due) arrivals.clear();
        for (std::vector<int>& neurons : sent) neurons.clear();
        for (int age = reset ? 0 : longest; age > 0; age--)
            for (int k = 0; k < count; k++)
                if (in_flight[long(longest - age) * count + k]) note(k, age);
    }

    void send() {
        for (const int i : source.spikes)
            if (unsigned(i - first) < unsigned(count)) note(i - first, 0);
    }

    const std::vector<Arrival>& arriving(int tile) const { return due[long(now) * tiles + tile]; }

    void next_step() {
        for (int tile = 0; tile < tiles; tile++) due[long(now) * tiles + tile].clear();
        now = slot(1);
        sent[now].clear();
    }

    void close() const {
        if (longest) std::memset(in_flight, 0, long(longest) * count);
        for (int age = longest; age > 0; age--)
            for (const int k : sent[slot(longest + 1 - age)]) in_flight[long(longest - age) * count + k] = 1;
    }
};
