// Event lists, and the shares into which threads divide a group.

// An array that its owner lends to a kernel.
struct Argument {
    void* data;
    int64_t length;
};

// A group is tested in blocks of this many neurons, most of which have no event.
constexpr int BLOCK = 64;

// One thread's part of a task. `share_edges` in `routes.py` divides neurons in the same way.
struct Share {
    int32_t number, count;

    // Shares are whole blocks, so that no two threads write to one cache line.
    int64_t edge(int64_t size, int32_t n) const {
        const int64_t blocks = (size + BLOCK - 1) / BLOCK, element = blocks * n / count * BLOCK;
        return element < size ? element : size;
    }
    int64_t first(int64_t size) const { return number ? edge(size, number) : 0; }
    int64_t stop(int64_t size) const { return number + 1 < count ? edge(size, number + 1) : size; }
};
constexpr Share WHOLE{0, 1};

// Neurons in rising order, laid out as Brian2 does: the array's last entry counts them.
struct EventList {
    int32_t* const items;
    const int64_t size;

    explicit EventList(Argument array) : items(static_cast<int32_t*>(array.data)), size(array.length - 1) {}
    const int32_t* begin() const { return items; }
    const int32_t* end() const { return items + items[size]; }
    bool empty() const { return !items[size]; }

    // Moves together the events that each of so many shares has listed in its own range.
    void join(int32_t shares) const {
        int32_t count = 0;
        for (Share share{0, shares}; share.number < shares; share.number++)
            for (int64_t n = share.first(size), stop = share.stop(size); n < stop && items[n] >= 0; n++) items[count++] = items[n];
        items[size] = count;
    }
};

// Lists the events of one share in the range of its own neurons, where -1 marks their end.
struct EventWriter {
    const EventList list;
    const Share share;
    int64_t next = share.first(list.size);

    void push_back(int32_t neuron) { list.items[next++] = neuron; }
    void close() const {
        if (share.count == 1) list.items[list.size] = next;
        else if (next < share.stop(list.size)) list.items[next] = -1;
    }
};

template <class From, class To> INLINE void convert(const From* source, To* target, int count) {
    #pragma omp simd
    for (int n = 0; n < count; n++) target[n] = source[n];
}

APART static void collect(EventWriter& events, const int32_t* fired, int start, int count) {
    for (int group = 0; group < count; group += 8) {
        uint64_t words[4];
        __builtin_memcpy(words, fired + group, sizeof words);
        if (!(words[0] | words[1] | words[2] | words[3])) continue;
        for (int lane = group; lane < group + 8 && lane < count; lane++)
            if (fired[lane]) events.push_back(start + lane);
    }
}
