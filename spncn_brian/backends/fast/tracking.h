// Updates E @ err at each spike while the weights learn, at a cost of O(neurons) for each.
//
// W and E have a row for each upper neuron. Learning changes row k of both, and so row and column
// k of their products. Rows are changed here, and columns follow through `Transpose`.

// E @ err for an error that is zero at most neurons.
struct SparseSum {
    const Matrix& E;
    const Logged transposed;
    Partner& partner;
    Changes changes{E.rows};
    Transpose columns{transposed, E.weights, E.columns, E.rows, changes, partner};
    RowSum sum{};

    APART void multiply(const real* err, real* out) {
        for (long i = 0; i < E.columns; i++)
            if (err[i] != 0) sum.add(columns.row(i), err[i]);
        sum.into(out, E.rows, 0, out);
    }

    void learned() {
        for (const int k : E.of_rows.firing()) changes.note(k);
    }

    // The bound of W counts too, as the two may be one array.
    void bounded(const Matrix& matrix) {
        for (const int k : matrix.checked)
            if (matrix.factor[k] != 1) changes.note(k);
    }

    void catch_up_ahead() { columns.catch_up_ahead(); }

    APART void close(bool last) {
        columns.close_sample(last);
        changes.clear();
    }
};

// E @ err for an error that is a trace less the spikes of prediction neurons. The trace only decays
// and jumps. The spikes that began in one step also end in one, so their columns are added once.
template <bool ADDITIVE> struct PulsedSum : SparseSum {
    const Population& predictors;
    const real *const z, *const pulse;
    // What `shortcut.py` has read from the equations, under the same names.
    const real decay, of_trace, jump, of_pulse;
    const double& open_steps;

    // Prediction neurons whose spikes began together, and the sum of their columns of E.
    struct Volley {
        std::vector<int> neurons;
        Vector product;
    };
    const Population& lower = E.of_columns;
    std::vector<Volley> volleys{};
    std::vector<char> is_in_a_volley = std::vector<char>(E.columns);
    Vector E_z{E.rows};
    int applied_until = 0;  // the time of the last change of E that the products include

    APART void multiply(int step, int age, const real* err, real* out) {
        if (step > open_steps) return (void)std::fill_n(out, E.rows, 0);
        if (age == 0) open();
        else follow_trace();
        follow_volleys();
        // Whatever the rule, a row that has changed costs no more to multiply than it did to change.
        for (size_t n = changes.after(applied_until); n < changes.rows.size(); n++) multiply_row(changes.rows[n]);
        applied_until = changes.clock;
        for (const Volley& volley : volleys)
            if (!volley.neurons.empty()) sum.add(volley.product.data(), of_pulse);
        sum.into(out, E.rows, 1, E_z.data());
        if (age == 0) from_columns(sum, out, E.rows, 1, err, E.columns, [&](long i) { return columns.row(i); });
    }

    // Each sample starts afresh, so that rounding does not build up.
    void open() {
        from_columns(sum, E_z.data(), E.rows, of_trace, z, E.columns, [&](long i) { return columns.row(i); });
        for (Volley& volley : volleys) end(volley);
    }

    SELDOM void carry(Progress& progress) {
        std::vector<int> unapplied(changes.rows.begin() + changes.after(applied_until), changes.rows.end());
        progress.indices(unapplied, E.rows);
        for (const int k : unapplied) changes.note(k);
        progress.numbers(E_z.data(), E.rows);
        size_t count = volleys.size();
        progress.number(count, E.columns + 2);
        while (volleys.size() < count) volleys.push_back({{}, Vector(E.rows)});
        for (Volley& volley : volleys) {
            progress.indices(volley.neurons, E.columns), progress.numbers(volley.product.data(), E.rows);
            for (const int i : volley.neurons) is_in_a_volley[i] = true;
        }
    }

    void follow_trace() {
        for (size_t n = 0; n < lower.spikes.size(); n++)
            sum.add(columns.row(lower.spikes[n]), of_trace * (ADDITIVE ? jump : lower.jumps[n]));
        sum.into(E_z.data(), E.rows, decay, E_z.data());
    }

    // If a volley ends only in part, the rest of it joins the new one.
    APART void follow_volleys() {
        const auto is_off = [&](int i) { return pulse[i] == 0; };
        for (Volley& volley : volleys)
            if (std::any_of(volley.neurons.begin(), volley.neurons.end(), is_off)) end(volley);
        size_t free = 0;
        while (free < volleys.size() && !volleys[free].neurons.empty()) free++;
        if (free == volleys.size()) volleys.push_back({{}, Vector(E.rows)});
        Volley& volley = volleys[free];
        for (const int i : predictors.firing()) {
            if (is_in_a_volley[i] || is_off(i)) continue;
            volley.neurons.push_back(i), is_in_a_volley[i] = true;
            sum.add(columns.row(i), 1);
        }
        if (!volley.neurons.empty()) sum.into(volley.product.data(), E.rows, 0, E_z.data());
    }

    void end(Volley& volley) {
        for (const int i : volley.neurons) is_in_a_volley[i] = false;
        volley.neurons.clear();
    }

    APART void multiply_row(long k) {
        const real* const row = E.row(k);
        E_z[k] = of_trace * dot(row, z, E.columns);
        for (Volley& volley : volleys) {
            real product = 0;
            for (const int i : volley.neurons) product += row[i];
            volley.product[k] = product;
        }
    }
};

// A sparse sum for weights whose columns change, so that no transpose can follow them.
static inline void add_columns(const Matrix& E, const real* err, real* out) {
    std::fill_n(out, E.rows, 0);
    for (long i = 0; i < E.of_columns.size; i++) {
        if (err[i] == 0) continue;
        const long place = E.place_of_column(i), column = i - place * E.columns;
        for (long k = place * E.height; k < (place + 1) * E.height; k++) out[k] += err[i] * E.row(k)[column];
    }
}

// Whatever the rule: if no upper neuron has fired, E is as it was, and a filtered error has only
// decayed and jumped at the lower spikes. Says whether that was so.
static inline bool decay_product(const Matrix& E, int age, real decay, real jump, real* product) {
    if (age < 2 || !E.of_rows.previously_firing().empty()) return false;
    multiply(product, E.rows, decay);
    for (const int i : E.of_columns.previous)
        for (long k = 0; k < E.rows; k++) product[k] += jump * E.row(k)[i];
    return true;
}

// One matrix times the error, and for an instant prediction also times the trace.
struct Product {
    const Matrix& matrix;
    real* const of_error;
    Transpose columns;
    Transpose& responses;  // row k is the matrix times row k of W
    Vector of_trace{matrix.rows};
};

// At a spike, a row gains `rate` times the error and `growth` times itself.
struct RowUpdate {
    const double &rate, &growth;  // They may change while a trial is open.

    real of(real value, real error) const { return value + (real(growth) * value + real(rate) * error); }

    // The row's products with other rows change alike, by those rows' products with the error.
    APART void apply(real* products, const real* of_error, long size) const {
        const real by_error = rate, by_itself = growth;
        #pragma omp simd
        for (long n = 0; n < size; n++) products[n] += by_itself * products[n] + by_error * of_error[n];
    }
};

template <bool FILTERED, bool ADDITIVE, bool FROM_REST> struct LearningDrive {
    const Matrix &W, &E;
    real* const bottom_up;
    // The product runs a step ahead of the neurons, so it is kept apart if anyone looks at them.
    const bool watched;
    const real *const err, *const z;
    const real* const observed;  // as for `FrozenDrive`
    const Logged E_T, W_T, W_E, E_W, W_W;
    // What `shortcut.py` has read from the equations, under the same names.
    const real decay, of_trace, jump, of_weight;
    const RowUpdate W_update, E_update;
    Partner& partner;

    const Population &upper = E.of_rows, &lower = E.of_columns;
    const long size = upper.size;
    // If E is not W, a change of E moves the products by multiples of W @ err, so that is kept too.
    const bool both = E.weights != W.weights;
    Changes changes{size};
    Transpose WE{W_E, both ? E_W.data : W_E.data, size, size, changes, partner};
    Transpose EW{E_W, W_E.data, size, size, changes, partner}, WW{W_W, W_W.data, size, size, changes, partner};
    Vector W_err{size}, E_err{size};
    Product a{E, watched ? E_err.data() : bottom_up, {E_T, E.weights, lower.size, size, changes, partner}, WE};
    Product b{W, W_err.data(), {W_T, W.weights, lower.size, size, changes, partner}, WW};
    RowSum sum{};
    real err_err = 0, err_z = 0;
    bool bound_due = false;

    void open() {
        refresh(a);
        if (both) refresh(b);
    }

    SELDOM void carry(Progress& progress) {
        for (Product* p : {&a, &b}) progress.numbers(p->of_error, size), progress.numbers(p->of_trace.data(), size);
    }

    void begin_step() {
        if (watched) copy(a.of_error, size, bottom_up);
    }

    // The weights have just changed. The products follow once the neurons have read their drive.
    void learned() {
        if (upper.firing().empty()) return;
        err_err = dot(err, err, lower.size);
        if (!FILTERED) err_z = of_trace * dot(err, z, lower.size);
    }

    void bounded() { bound_due = true; }

    // Called after the neurons' update, so many steps after `open`.
    void advance(int age) {
        if (FILTERED) follow_weights(upper.previously_firing());
        // A sample that carries on from the last begins with spikes whose jumps were not noted.
        if (FILTERED && !FROM_REST && age == 0) return open();
        follow_error(a);
        if (both) follow_error(b);
    }

    void end_step() {
        if (!FILTERED) follow_weights(upper.firing());
    }

    void catch_up_ahead() {
        a.columns.catch_up_ahead(), WE.catch_up_ahead();
        if (both) b.columns.catch_up_ahead(), EW.catch_up_ahead(), WW.catch_up_ahead();
    }

    APART void complete(const std::vector<int>& changed) {
        WE.complete(changed);
        if (both) EW.complete(changed), WW.complete(changed);
    }

    APART void close(bool last) {
        follow_weights({});
        complete(changes.rows);  // The products' own rows are the source of their logs.
        WE.close_sample(last), a.columns.close_sample(last);
        if (both) EW.close_sample(last), WW.close_sample(last), b.columns.close_sample(last);
        changes.clear();
    }

    APART void refresh(Product& p) {
        if (!FROM_REST) {
            const auto column = [&](long i) { return p.columns.row(i); };
            from_columns(sum, p.of_error, size, 1, err, lower.size, column);
            if (!FILTERED) from_columns(sum, p.of_trace.data(), size, of_trace, z, lower.size, column);
            return;
        }
        std::fill_n(p.of_error, size, 0);
        if (!FILTERED) std::fill_n(p.of_trace.data(), size, 0);
    }

    APART void follow_error(Product& p) {
        const auto& below = FILTERED ? lower.previous : lower.spikes;
        const auto& jumps = FILTERED ? lower.previous_jumps : lower.jumps;
        for (size_t n = 0; n < below.size(); n++)
            sum.add(p.columns.row(below[n]), of_trace * (ADDITIVE ? jump : jumps[n]));
        if (!FILTERED) sum.into(p.of_trace.data(), size, decay, p.of_trace.data());
        for (const int k : FILTERED ? upper.previously_firing() : upper.firing()) {
            sum.add(p.responses.row(k), of_weight);
            for (long i = 0; observed && i < lower.size; i++)
                if (!observed[i]) sum.add(p.columns.row(i), -of_weight * W.row(k)[i]);
        }
        if (FILTERED) sum.into(p.of_error, size, decay, p.of_error);
        else sum.into(p.of_error, size, 1, p.of_trace.data());
    }

    void follow_weights(const std::vector<int>& spikes) {
        for (const int k : spikes) learn(k);
        if (bound_due) scale();
        bound_due = false;
    }

    void update_drive(Product& p, int k, const RowUpdate& update) {
        p.of_error[k] = update.of(p.of_error[k], err_err);
        p.of_trace[k] = update.of(p.of_trace[k], err_z);
    }

    // Follows the change of row k of W, and then that of row k of E. The product of the two rows
    // with each other changes twice.
    APART void learn(int k) {
        real* const we = WE.row(k);
        W_update.apply(we, a.of_error, size);
        if (both) {
            real *const ew = EW.row(k), *const ww = WW.row(k);
            W_update.apply(ww, b.of_error, size);
            update_drive(b, k, W_update);
            ww[k] = W_update.of(ww[k], b.of_error[k]);
            ew[k] = we[k];
            E_update.apply(ew, b.of_error, size);
            we[k] = ew[k];
            update_drive(a, k, E_update);
        } else {
            update_drive(a, k, W_update);
            we[k] = W_update.of(we[k], a.of_error[k]);
        }
        changes.note(k);
    }

    // The bound has multiplied some rows of W and of E, all at once.
    APART void scale() {
        const Matrix& bounded_E = both ? E : W;
        const real *const of_W = W.factor.data(), *const of_E = bounded_E.factor.data();
        std::vector<int> rescaled;
        for (const int k : W.checked)
            if (of_W[k] != 1 || of_E[k] != 1) rescaled.push_back(k);
        complete(rescaled);  // No row may be fetched from after it has been scaled.
        WE.scale(rescaled, of_W, of_E);
        if (both) EW.scale(rescaled, of_E, of_W), WW.scale(rescaled, of_W, of_W);
        for (const int k : rescaled) {
            a.of_error[k] *= of_E[k], a.of_trace[k] *= of_E[k];
            b.of_error[k] *= of_W[k], b.of_trace[k] *= of_W[k];
        }
        for (const int k : rescaled) changes.note(k);
        for (const int k : rescaled) WE.fetched[k] = EW.fetched[k] = WW.fetched[k] = changes.clock;
    }
};
