/* The promise, for two links that want one channel, and two controllers on one etcd. With
 * -DALONE there is one controller, and a second channel for a link that lives the whole table.
 * With -DRETUNES each of those two channels is a window, and the first link's node is retuned.
 *
 * Each step is atomic, and any process may stall for any time between two of them. A time is kept
 * as the ticks that are left until it. docs/model.md says what is left out.
 */

#define NODES 2
#define LEASE_S 2
#define TRUST_S 1
#define LAST_EPOCH 3 /* after which a node gets no further grant in that term */

#define EACH(step) step(0); step(1)
#define EITHER(holds) (holds(0) || holds(1))

#if defined(ALONE) || defined(RETUNES)
#define CONTROLLERS 1
#define CHANNELS 2
#define EACH_CONTROLLER(step) step(0)
#define ANY_CONTROLLER(holds) holds(0)
#define EACH_HOLD(step, node) step(node.hold[0]); step(node.hold[1])
#else
#define CONTROLLERS 2
#define CHANNELS 1
#define EACH_CONTROLLER(step) EACH(step)
#define ANY_CONTROLLER(holds) EITHER(holds)
#define EACH_HOLD(step, node) step(node.hold[0])
#endif

/* -DWITHOUT=RULE takes one rule away. */
#define LEASE_CHECK 1
#define LEASE_FROM_SENDING 2
#define LEASE_NAMES_EPOCH 3
#define LEASE_NAMES_SESSION 4
#define EPOCH_GROWS 5
#define CONFIRM_IN_SESSION 6
#define BREAK_BEFORE_MAKE 7
#define DURABLE_BEFORE_VISIBLE 8
#define QUIET_START 9
#define LAPSES 10
#define STOP_WAITS_FOR_HOLDS 11
#define STOP_WAITS_FOR_OPENING 12
#define STOP_IS_STORED 13
#define FENCED_COMMIT 14
#define FENCED_PULSE 15
#define TRUST_ENDS 16
#define STANDBY_WAITS 17
#define PULSE_STILL_STANDS 18
#define RESIGN_LAST 19
#define RETUNE_WHEN_SILENT 20
#define RETUNE_ENDS_SESSION 21
#define LEASE_ENDS_WITH_WINDOW 22
#define WINDOW_IS_STORED 23
#ifndef WITHOUT
#define WITHOUT 0
#endif
#define KEEPS(rule) (WITHOUT != rule)
#define UNDER(rule, condition) (!KEEPS(rule) || (condition))

#include "life.pml"
#include "state.pml"
#include "agent.pml"
#include "controller.pml"
#if CONTROLLERS == 1
#include "alone.pml"
#else
#include "election.pml"
#endif
#ifdef RETUNES
#include "retunes.pml"
#endif

/* `guardband restore` puts any older state in place, but keeps a stop, under which none goes on. */
#define PUT_BACK(first, second) \
    d_step { !HAS_LEADER && !etcd.stopped -> etcd.channel[0] = first; etcd.channel[1] = second }

active proctype Backup() {
    do
    :: PUT_BACK(0, 0)
    :: PUT_BACK(1, 0)
    :: PUT_BACK(0, 1)
#if CHANNELS > 1
    :: PUT_BACK(2, 0)
    :: PUT_BACK(2, 1)
#endif
    od
}

/* Digital clocks: `reach_of` makes up for their rates, so here they agree. */
#define COUNT_DOWN(left) left = (left > 0 -> left - 1 : 0)
#define AGE_AGENT(n) COUNT_DOWN(agent[n].until)
#define AGE_HOLD(hold) COUNT_DOWN(hold.until); FORGET_IF_OVER(hold)
#define AGE_NODE(node) COUNT_DOWN(node.silent_by); EACH_HOLD(AGE_HOLD, node)
#define AGE_CONTROLLER(c) \
    AGE_NODE(controller[c].node[0]); AGE_NODE(controller[c].node[1]); \
    COUNT_DOWN(controller[c].opens_at); \
    COUNT_DOWN(seat[c].serves_until); COUNT_DOWN(seat[c].may_campaign_at)

active proctype Time() {
    do
    :: d_step {
        EACH(AGE_AGENT); EACH_CONTROLLER(AGE_CONTROLLER); COUNT_DOWN(slow.until);
#if CONTROLLERS > 1
        EACH(END_IF_SPENT)
#endif
    }
    od
}

#define TRANSMITS(n) (agent[n].transmit && UNDER(LEASE_CHECK, agent[n].until > 0))
#define TRUE_CHANNEL(n) (agent[n].window + agent[n].transmit)
#define DIFFERS_FROM_ETCD(c) \
    (SERVES(c) && !controller[c].uncommitted && seat[c].leads && \
     (controller[c].node[0].channel != etcd.channel[0] || \
      controller[c].node[1].channel != etcd.channel[1] || controller[c].stopped != etcd.stopped))

active proctype Referee() {
    bool collision, not_stopped, not_durable;
    do
    :: d_step {
        collision = TRANSMITS(0) && TRANSMITS(1) && TRUE_CHANNEL(0) == TRUE_CHANNEL(1);
        not_stopped = stop_answered && EITHER(TRANSMITS);
        not_durable = ANY_CONTROLLER(DIFFERS_FROM_ETCD);
        assert(!collision); assert(!not_stopped); assert(!not_durable)
    }
    od
}
