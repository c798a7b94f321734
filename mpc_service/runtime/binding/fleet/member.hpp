// A plant's loop as part of a fleet. Each tick passes through the loop twice: the first pass poses the problem and
// changes nothing, and the second, after the rounds, takes their plan for its solution.
#pragma once

#include <optional>

#include "../engines.hpp"

class Member final : public StandIn {
  public:
    explicit Member(Engine &of) : engine(of) { engine.stand_in = this; }
    Member(const Member &) = delete;
    ~Member() override { engine.stand_in = nullptr; }

    int solve(mpc_loop &own, bool tentative, mpc_answer *answer) override {
        if (tentative || !outcome) return pose(own), 0;
        *answer = *std::exchange(outcome, std::nullopt);
        kernel->fleet_adopt(&own, plan.data(), answer);
        return 1;
    }

    void conclude(const double *final_plan, size_t length, const mpc_answer &answer) {
        plan.assign(final_plan, final_plan + length);
        outcome = answer, posed = nullptr;
    }

    const mpc_loop *posed = nullptr;

  private:
    // A tick's own limits may live no longer than the call that brought them.
    void pose(mpc_loop &own) {
        posed = &own, outcome.reset();
        mpc_limits &limits = own.moves.limits;
        const mpc_limits &configured = own.design->limits;
        const size_t rows = QP_PAD(own.design->problem->m), moves = QP_PAD(own.design->moves * own.design->nu);
        keep(limits.lower, configured.lower, rows, kept[0]), keep(limits.upper, configured.upper, rows, kept[1]);
        keep(limits.rate_min, configured.rate_min, moves, kept[2]), keep(limits.rate_max, configured.rate_max, moves, kept[3]);
    }

    static void keep(const double *&values, const double *configured, size_t length, std::vector<double> &copy) {
        if (values == configured) return;
        copy.assign(values, values + length);
        values = copy.data();
    }

    Engine &engine;
    std::vector<double> plan, kept[4];
    std::optional<mpc_answer> outcome;
};
