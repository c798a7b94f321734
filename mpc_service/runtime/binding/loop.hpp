// One plant's loop: a tick as one call.
#pragma once

#include <limits>
#include <utility>

#include "dispatch.hpp"
#include "forecast_errors.hpp"
#include "tick_reader.hpp"

// The sanitizers guard gaps in a workspace, which this must be free to rewrite.
#if defined(__SANITIZE_ADDRESS__)
__attribute__((no_sanitize_address))
#endif
inline void touch_pages(volatile char *start, size_t bytes) {
    for (size_t i = 0; i < bytes; i += 4096) start[i] = start[i];
}

class Loop {
  public:
    explicit Loop(const Design &shared) : design(shared), reader(shared) {
        arena.lay_out([&](qp_arena *memory) { kernel->init_tick(&tick, &design.bound.tick, memory); });
        kernel->set_clock(&tick, read_clock, this);
    }

    nb::object solve(PyObject *const *arguments) {
        const Exclusive guard(busy);
        const tick_arguments &given = reader.read(arguments, arguments[TABLES]);
        double budget = reader.read_budget(arguments[BUDGET_MS]);
        int stop_at = 0;
        if (arguments[STOP_AT] != Py_None) {
            stop_at = nb::cast<int>(nb::handle(arguments[STOP_AT]));
            budget = std::numeric_limits<double>::infinity();
        }
        const double slice = arguments[SLICE_MS] == Py_None ? budget : reader.read_budget(arguments[SLICE_MS]);

        const double start = monotonic_seconds();
        mpc_answer answer;
        tentative = slice < budget;
        kernel->start_clock(&tick.engine.solver->clock, start, std::min(budget, slice), stop_at);
        const tick_fault fault = kernel->begin(&tick, &given);
        if (!fault && tick.design->feedback) measure_input_error();
        const bool finished = !fault && kernel->solve_tick(&tick, tentative, &answer);
        if (released) PyEval_RestoreThread(std::exchange(released, nullptr));
        reader.refuse_if(fault, tick.fault_place);
        if (finished && tick.design->feedback) note_errors();
        return finished ? make_result(answer, start) : nb::none();
    }

    // The last tick's planned inputs, and what its planned states follow from.
    nb::tuple plan() {
        const Exclusive guard(busy);
        const mpc_moves &moves = *tick.engine.moves;
        if (const sqp_loop *loop = tick.engine.stagewise) {
            std::vector<double> point(loop->point, loop->point + (moves.horizon + 1) * loop->design->stagewise.width);
            if (tick_is_undefined(&tick)) std::fill(point.begin(), point.end(), NAN);
            return nb::make_tuple(new_array(tick.engine.plan, moves.count * moves.nu), new_array(point.data(), npy_intp(point.size())));
        }
        mpc_loop &loop = *tick.engine.cached;
        const double *x = kernel->finish_plan(&loop);
        std::vector<double> index(loop.live_index, loop.live_index + loop.live_count);
        return nb::make_tuple(new_array(tick.engine.plan, moves.count * moves.nu), new_array(x, loop.design->problem->n),
                              new_array(index.data(), loop.live_count), new_array(loop.live_value, loop.live_count));
    }

    // Takes the page faults now, and not in the first ticks that need each page.
    void touch_workspace() {
        const Exclusive guard(busy);
        volatile char *start = reinterpret_cast<char *>(tick.engine.cached ? static_cast<void *>(tick.engine.cached) : tick.engine.stagewise);
        touch_pages(start, std::min(arena.bytes, MOST_TOUCHED_BYTES));
    }

    void reset() {
        const Exclusive guard(busy);
        kernel->reset_tick(&tick);
        for (RecentErrors &each : errors) each.clear();
    }

    // The kernel's block and then any history, as runtime/memory/snapshot.py reads them.
    nb::bytes snapshot() {
        const Exclusive guard(busy);
        const auto [values, length] = block();
        std::string packed(reinterpret_cast<const char *>(values), length * sizeof(double));
        if (tick.design->feedback) {
            const mpc_history &history = tick.feedback.history;
            packed.push_back(char(history.is_first_tick));
            for (const int is_known : history.is_known) packed.push_back(char(is_known));
            for (int part = 0; part < MPC_HISTORY_PARTS; part++)
                if (history.is_known[part]) packed.append(reinterpret_cast<const char *>(history.part[part]), history.length[part] * sizeof(double));
        }
        return nb::bytes(packed.data(), packed.size());
    }

    void restore(const nb::bytes &saved, bool is_first_tick, const nb::tuple &parts) {
        const Exclusive guard(busy);
        const auto [values, length] = block();
        mpc_history &history = tick.feedback.history;
        const int count = tick.design->feedback ? MPC_HISTORY_PARTS : 0;
        const auto bytes_of = [&](int part) { return nb::cast<nb::bytes>(parts[part]); };
        bool fits = saved.size() == length * sizeof(double);
        for (int part = 0; part < count; part++) fits &= parts[part].is_none() || bytes_of(part).size() == history.length[part] * sizeof(double);
        if (!fits) throw nb::value_error("the snapshot is from a controller of another size");
        std::memcpy(values, saved.data(), saved.size());
        history.is_first_tick = is_first_tick;
        for (int part = 0; part < count; part++)
            if ((history.is_known[part] = !parts[part].is_none())) std::memcpy(history.part[part], bytes_of(part).data(), bytes_of(part).size());
    }

    // The block's length and where each of its fields starts, in doubles.
    nb::tuple memory_layout() const {
        const auto [values, length] = block();
        const mpc_moves &kept = *tick.engine.moves;
        return nb::make_tuple(length, kept.plan_age - values, kept.last_input - values, kept.plan - values);
    }

    nb::object last_input() const { return new_array(tick.engine.moves->last_input, tick.engine.moves->nu); }

    void adopt_input(nb::handle u) {
        const Exclusive guard(busy);
        std::copy_n(reader.read_input(u.ptr()), tick.engine.moves->nu, tick.engine.moves->last_input);
    }

    // For each signal that the last tick foresaw: its name, its distance from that forecast, and the forecast. Changes no memory.
    nb::list forecasts(nb::handle x, nb::handle y, nb::handle u_prev) {
        const Exclusive guard(busy);
        nb::list found;
        if (!tick.design->feedback) return found;
        PyObject *arguments[ARGUMENTS];
        std::fill_n(arguments, ARGUMENTS, Py_None);
        arguments[MPC_X] = x.ptr(), arguments[Y] = y.ptr(), arguments[MPC_U_PREV] = u_prev.ptr();
        mpc_feedback &feedback = tick.feedback;
        const mpc_known known = {feedback.history.part[MPC_DISTURBANCES], feedback.history.part[MPC_CONDITIONS]};
        kernel->observe(&feedback, &reader.read(arguments, Py_None), tick.engine.moves->last_input, known);
        if (!feedback.forecast) return found;
        measure_input_error();
        const int size = width_of(feedback.forecast);
        found.append(nb::make_tuple(FORESEEN[feedback.forecast], new_array(feedback.forecast_error, size), new_array(feedback.foreseen, size)));
        found.append(nb::make_tuple(FORESEEN[INPUT], new_array(input_error.data(), width_of(INPUT)), last_input()));
        return found;
    }

    nb::dict forecast_errors() {
        const Exclusive guard(busy);
        nb::dict found;
        for (int signal = 0; signal < FORESEEN_SIGNALS; signal++)
            if (const nb::list recent = errors[signal].list(); recent.size()) found[FORESEEN[signal]] = recent;
        return found;
    }

    void set_forecast_errors(nb::dict given) {
        const Exclusive guard(busy);
        for (int signal = 0; tick.design->feedback && signal < FORESEEN_SIGNALS; signal++) {
            errors[signal].clear();
            if (!given.contains(FORESEEN[signal])) continue;
            for (nb::handle error : given[FORESEEN[signal]]) errors[signal].note(sized(nb::cast<Vector>(error), width_of(signal)), width_of(signal));
        }
    }

    unsigned handovers() const { return tick.engine.solver->handovers; }
    nb::tuple qp_residuals() const { return nb::make_tuple(tick.engine.solver->info.primal_residual, tick.engine.solver->info.dual_residual); }

    size_t bytes() const { return arena.bytes; }

  private:
    friend class Member;  // of a fleet, which puts its rounds in place of the solve

    // Taking the GIL back can cost milliseconds, so a short tick, or a slice of one, keeps it.
    static constexpr double SECONDS_BEFORE_RELEASING_GIL = 1e-4;
    static constexpr size_t MOST_TOUCHED_BYTES = 8 << 20;
    // By mpc_forecast, with the input in the place of none.
    static constexpr int INPUT = MPC_NO_FORECAST, FORESEEN_SIGNALS = 3;
    static constexpr const char *FORESEEN[FORESEEN_SIGNALS] = {"u_prev", "x", "y"};

    struct Exclusive {
        bool &flag;
        explicit Exclusive(bool &busy) : flag(busy) {
            if (busy) throw std::runtime_error("this controller is in the middle of a tick in another thread");
            flag = true;
        }
        ~Exclusive() { flag = false; }
    };

    static double read_clock(void *context) {
        Loop &self = *static_cast<Loop *>(context);
        const double now = monotonic_seconds();
        if (!self.released && !self.tentative && now - self.tick.engine.solver->clock.start > SECONDS_BEFORE_RELEASING_GIL)
            self.released = PyEval_SaveThread();
        return now;
    }

    std::pair<double *, size_t> block() const {
        if (const sqp_loop *loop = tick.engine.stagewise) return {loop->memory.block, loop->memory.length};
        return {tick.engine.cached->memory.block, tick.engine.cached->memory.length};
    }

    int width_of(int signal) const {
        const mpc_plant_design &plant = tick.design->feedback->plant;
        return signal == INPUT ? plant.nu : signal == MPC_STATE_FORECAST ? plant.nx : plant.ny;
    }

    void measure_input_error() {
        const int nu = width_of(INPUT);
        const double *sent = tick.feedback.sent + tick.design->feedback->delay * nu;
        input_error.resize(nu);
        for (int j = 0; j < nu; j++) input_error[j] = sent[j] - tick.engine.moves->last_input[j];
    }

    void note_errors() {
        const mpc_forecast signal = tick.feedback.forecast;
        if (!signal) return;
        errors[signal].note(tick.feedback.forecast_error, width_of(signal));
        errors[INPUT].note(input_error.data(), input_error.size());
    }

    static nb::object item(const nb::tuple &tuple, Py_ssize_t index) { return nb::borrow(PyTuple_GET_ITEM(tuple.ptr(), index)); }

    nb::object list_conflicts() {
        const double *violation = kernel->conflicts(&tick.engine);
        std::vector<int> rows;
        for (int row = 0; row < tick.engine.solver->problem->m; row++)
            if (violation[row] > 0 || violation[row] < 0) rows.push_back(row);
        std::stable_sort(rows.begin(), rows.end(), [=](int a, int b) { return fabs(violation[a]) > fabs(violation[b]); });
        nb::list conflicts;
        for (const int row : rows) {
            const auto label = nb::borrow<nb::tuple>(item(design.labels, design.row_signal[row]));
            conflicts.append(design.conflicts.make({{"constraint", item(label, violation[row] > 0)},
                                                    {"name", item(label, 2)},
                                                    {"step", new_int(design.row_step[row])},
                                                    {"violation", new_float(fabs(violation[row]))}}));
        }
        return conflicts;
    }

    nb::object make_result(const mpc_answer &answer, double start) {
        nb::object conflicts = answer.status == QP_INFEASIBLE || answer.status == QP_LOCALLY_INFEASIBLE ? list_conflicts() : nb::object();
        const double microseconds = 1e6 * (monotonic_seconds() - start), *estimate = tick.feedback.estimate;
        const mpc_feedback_design *feedback = tick.design->feedback;
        const bool estimates = feedback && feedback->filter;
        const qp_info &info = answer.info;
        return design.results.make(
            {{"u", inputs.filled(tick.engine.plan, tick.engine.moves->nu)},
             {"status", item(design.statuses, answer.status)},
             {"source", item(design.sources, answer.source)},
             {"primal_residual", new_float(info.primal_residual)},
             {"dual_residual", new_float(info.dual_residual)},
             {"objective", new_float(info.objective)},
             {"iterations", new_int(info.iterations)},
             {"polish_steps", new_int(info.polish_steps)},
             {"sqp_iterations", new_int(answer.sqp_iterations)},
             {"solve_time_us", new_float(microseconds)},
             {"conflicts", conflicts.is_valid() ? std::move(conflicts) : checked(PyList_New(0))},
             {"x_estimate", estimates && !feedback->filter->level ? states.filled(estimate, feedback->plant.nx) : nb::none()},
             {"load_estimate", estimates && feedback->plant.loads ? loads.filled(estimate + feedback->plant.nx, feedback->plant.loads) : nb::none()},
             {"_stopped_at", new_int(tick.engine.solver->clock.stopped_at)}});
    }

    const Design &design;
    PyThreadState *released = nullptr;
    bool busy = false, tentative = false;
    ArrayPool inputs;
    TickReader reader;
    tick_loop tick;
    ArenaMemory arena;
    ArrayPool states, loads;
    std::vector<double> input_error;
    RecentErrors errors[FORESEEN_SIGNALS];
};
