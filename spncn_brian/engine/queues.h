// The queues that carry events to synapses. `queues.py` has the same layouts.

// The synapses of one neuron that have one delay and reach one tile of neurons. In the queue's
// sorted tables they go from `first` to the next bundle's `first`.
struct Bundle {
    int32_t lag, first;
};

// A neuron's event, and the range of the sorted synapses that it reaches in one step.
struct Arrival {
    int32_t neuron, first, stop;
};

struct Arrivals {
    Arrival* items;
    int32_t count, room;

    const Arrival* begin() const { return items; }
    const Arrival* end() const { return items + count; }

    void add(Arrival arrival) {
        if (count == room) grow();
        items[count++] = arrival;
        __builtin_prefetch(items + count + 6, 1);
    }

    SELDOM void grow() {
        room = 2 * room + 16;
        items = static_cast<Arrival*>(__builtin_realloc(items, room * sizeof(Arrival)));
        if (!items) __builtin_abort();
    }
};

// Synapses are rarely in a cache, so those of a later arrival are requested ahead of their use.
// Most bundles are short, and take the first three requests without a branch to mispredict.
template <class T> INLINE void prefetch(const T* first, const T* stop) {
    const char *const start = reinterpret_cast<const char*>(first), *const last = reinterpret_cast<const char*>(stop) - 1;
    __builtin_prefetch(start), __builtin_prefetch(start + (last - start) / 2), __builtin_prefetch(last);
    if (last - start > 128)
        for (const char* line = start + 64; line < last; line += 64) __builtin_prefetch(line);
}

// A ring of what arrives at one tile in each of the next steps. Only one thread uses it.
struct Tile {
    Arrivals* due;
    int64_t now;
    char padding[112];  // keeps it off the next tile's cache line

    const Arrivals& arriving() const { return due[now]; }
};

struct TileRange {
    Tile *first, *stop;

    Tile* begin() const { return first; }
    Tile* end() const { return stop; }
};

struct Queue {
    // The range of neurons that send, and the steps that all their events take.
    int64_t first, count, lag;
    // A step's events reach one tile after another, so that each stays in the nearest cache.
    int64_t tile_count;
    // The bundles from neuron k to a tile begin at bundles[starts[k * tile_count + tile]].
    const int32_t* starts;
    const Bundle* bundles;
    // For each place in the sorted order, the number of its synapse. It is null if the two agree.
    const int32_t* order;
    // For each place, the neuron at the far end, followed by the kernel's packed values.
    const void* synapses;
    // The steps that each ring has room for.
    int64_t slots;
    Tile* tiles;

    TileRange tiles_of(Share share) const {
        const int32_t all = tile_count;
        if (share.count == 1) return {tiles, tiles + all};
        return {tiles + all * share.number / share.count, tiles + all * (share.number + 1) / share.count};
    }

    int64_t slot(const Tile& tile, int64_t wait) const { return tile.now + wait < slots ? tile.now + wait : tile.now + wait - slots; }

    // The arrivals that are prefetched ahead of the one in hand. They have some hundreds of synapses.
    int lookahead() const {
        const int64_t bundle_count = starts[count * tile_count], synapse_count = bundles[bundle_count].first;
        return synapse_count > 200 * bundle_count ? 2 : synapse_count > 50 * bundle_count ? 3 : 8;
    }

    bool is_quiet(Share share) const {
        for (const Tile& tile : tiles_of(share))
            if (tile.arriving().count) return false;
        return true;
    }

    // Sends the events that some neurons had `age` steps ago to the synapses that they have yet to reach.
    template <class List> void send(const List& neurons, Share share, int age = 0) const {
        if (neurons.empty()) return;
        for (Tile& tile : tiles_of(share)) {
            Arrivals* const due = tile.due;
            const int64_t now = tile.now, size = slots, added = lag - age;
            const int32_t* const own_starts = starts + (&tile - tiles);
            for (const int32_t neuron : neurons)
                if (const uint64_t k = neuron - first; k < uint64_t(count))
                    prefetch(bundles + own_starts[k * tile_count], bundles + own_starts[k * tile_count + 1] + 1);
            for (const int32_t neuron : neurons) {
                const uint64_t k = neuron - first;
                if (k >= uint64_t(count)) continue;
                const Bundle* const stop = bundles + own_starts[k * tile_count + 1];
                for (const Bundle* bundle = bundles + own_starts[k * tile_count]; bundle < stop; bundle++) {
                    const int64_t wait = added + bundle->lag, slot = now + wait;
                    if (wait >= 0) due[slot - (slot >= size ? size : 0)].add({neuron, bundle->first, bundle[1].first});
                }
            }
        }
    }

    void next_step(Share share) const {
        for (Tile& tile : tiles_of(share)) tile.due[tile.now].count = 0, tile.now = slot(tile, 1);
    }

    // Makes empty rings. Each ends with a spare cache line, so that no two share one.
    SELDOM void allocate() {
        tiles = static_cast<Tile*>(__builtin_calloc(tile_count, sizeof(Tile)));
        if (!tiles) __builtin_abort();
        for (Tile& tile : tiles_of(WHOLE))
            if (!(tile.due = static_cast<Arrivals*>(__builtin_calloc(slots + 4, sizeof(Arrivals))))) __builtin_abort();
    }

    SELDOM void release() {
        if (!tiles) return;
        for (Tile& tile : tiles_of(WHOLE)) {
            for (int64_t n = 0; n < slots; n++) __builtin_free(tile.due[n].items);
            __builtin_free(tile.due);
        }
        __builtin_free(tiles), tiles = nullptr;
    }
};
