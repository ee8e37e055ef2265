/* guardband_controller/core.py, with ledger/ledger.py, placement/lapses.py and orders/admin.py. */

#define me controller[c]
#define it me.node[n]
#define HELD_ON(n, channel) (me.node[n].hold[channel - 1].until > 0)
#define IS_HELD(n) (HELD_ON(n, 1) || HELD_ON(n, CHANNELS))
#define TAKES_ORDERS (SERVES(c) && !me.uncommitted)

/* Ledger._apply. Nothing else changes what a source is told. */
#define APPLY(trigger, to) on_##trigger(it.state); follow_state(c, n, to)
#define TOLD (it.state == SWITCHING -> it.sending : (TOLD_ITS_CHANNELS(it.state) -> it.channel : 0))
#define LEAVES(left) (it.sending == left && TOLD != left && it.silent_by > 0)
/* A later hold on a channel outlasts an earlier one, and so replaces it. */
#define HOLD(left) \
    it.hold[left - 1].epoch = (LEAVES(left) -> it.epoch : it.hold[left - 1].epoch); \
    it.hold[left - 1].until = (LEAVES(left) -> it.silent_by : it.hold[left - 1].until)

inline follow_state(c, n, to) {
    me.uncommitted = me.uncommitted || it.channel != to;
    it.channel = to;
    it.epoch = it.epoch + (TOLD != it.sending);
    HOLD(1);
#if CHANNELS > 1
    HOLD(2);
#endif
    it.sending = TOLD
}

/* What is on record goes out in the first epoch, and is not stored again. */
inline begin_term(c) {
    for (n : 0 .. NODES - 1) {
        if
        :: etcd.channel[n] -> APPLY(RESTORE, etcd.channel[n]); it.silent_by = LEASE_S
        :: else
        fi;
#ifdef RETUNES
        it.window = KEEPS(WINDOW_IS_STORED) && it.channel == 2;
#endif
        it.epoch = 1
    };
    n = 0;
    me.in_term = 1;
    me.uncommitted = 0;
    me.stopped = KEEPS(STOP_IS_STORED) && etcd.stopped;
    me.opens_at = LEASE_S
}

#define SAYS_LEASED (heartbeat.epoch >= it.epoch && it.silent_by > 0 && !heartbeat.unleased)
#define IS_FROM_RECORD (it.epoch == 1 && !IS_OPEN(c))
#define CONFIRM(hold) \
    hold.until = (heartbeat.epoch >= hold.epoch -> 0 : hold.until); FORGET_IF_OVER(hold)

/* Turns the heartbeat into its answer. */
inline hear(c, n, heartbeat) {
    if
    :: it.state == LAPSED && SAYS_LEASED -> APPLY(CLEAR, it.channel)
    :: KEEPS(LAPSES) && it.sending && it.state != LAPSED && IS_FROM_RECORD && !SAYS_LEASED ->
        APPLY(LAPSE, it.channel)
    :: else
    fi;
    EACH_HOLD(CONFIRM, it);
    /* The code counts every heartbeat, so its holds are no shorter than these. */
    it.silent_by = (it.sending -> LEASE_S : it.silent_by);
    heartbeat.type = LEASE;
    heartbeat.session = c;
    heartbeat.epoch = it.epoch;
    heartbeat.transmit = IN_WINDOW(it.sending);
    heartbeat.withheld = it.sending && !LEASED(it.state);
    heartbeat.unleased = 0
}

#define EXCHANGE(with_masks) \
    d_step { \
        ANSWERS(c) && agent[n].session == c -> \
        speak(n, prompt); hear(c, n, prompt); renew(n, prompt, with_masks) \
    }
/* Each guard is what the ledger's callers check, and none looks the table up. */
#define STEP(guard, trigger, to) d_step { TAKES_ORDERS && (guard) -> APPLY(trigger, to) }
#define EXISTS (it.state != RELEASED)
#define MAY_CHANGE (it.epoch < LAST_EPOCH)
#define rival me.node[1 - n]
#define MAY_HAVE(wanted) \
    (EXISTS && it.channel != wanted && rival.channel != wanted && !me.stopped && MAY_CHANGE && \
     UNDER(QUIET_START, IS_OPEN(c)) && \
     UNDER(BREAK_BEFORE_MAKE, rival.sending != wanted && !HELD_ON(1 - n, wanted)))

#define c ((_pid - NODES) / NODES)
#define n (_pid % NODES)
active [CONTROLLERS * NODES] proctype Link() {
    do
    :: EXCHANGE(true)
    :: EXCHANGE(false)
    :: d_step {
        ANSWERS(c) && slow.type == HEARTBEAT && slow.source == n &&
        UNDER(CONFIRM_IN_SESSION, slow.session == c) ->
        hear(c, n, slow)
    }
    :: STEP(MAY_HAVE(1) && !it.window, GRANT, 1)
#ifdef RETUNES
    :: STEP(MAY_HAVE(2) && it.window, GRANT, 2)
#endif
    /* The destination confirms when it likes. */
    :: STEP(it.state == STARTING || it.state == SWITCHING, READY, it.channel)
    :: STEP(it.state == LAPSED && IS_OPEN(c) && !IS_HELD(n), CLEAR, it.channel)
    /* To the air, a release and an eviction are the same as this. */
    :: STEP(EXISTS, SUSPEND, 0)
#ifdef ALONE
#define HAS_WHOLE_LIFE (n == 0)
    :: STEP(HAS_WHOLE_LIFE && MAY_HAVE(2), GRANT, 2)
    /* It is overdue, or takes over from a source that was lost, or must lapse after a silence. */
    :: STEP(HAS_WHOLE_LIFE && (it.state == STARTING || LEASED(it.state)), LAPSE, it.channel)
    :: STEP(it.state == SWITCHING, BREAK_OFF, it.channel)
    /* Nothing is sounded before the opening, and no links share a channel then. */
    :: STEP(HAS_WHOLE_LIFE && it.channel && it.state != PAUSED && IS_OPEN(c), PAUSE, it.channel)
    :: STEP(it.state == PAUSED && MAY_CHANGE, UNPAUSE, it.channel)
    :: STEP(HAS_WHOLE_LIFE && it.channel, EVICT, 0)
    :: STEP(HAS_WHOLE_LIFE && EXISTS, RELEASE, 0)
    /* A new link from the same source. The holds of the old one stand. */
    :: d_step { TAKES_ORDERS && !EXISTS -> it.state = SUSPENDED }
#endif
    od
}
#undef n
#undef c

#define c (_pid - NODES - CONTROLLERS * NODES)
active [CONTROLLERS] proctype Term() {
    byte n;
    do
    :: d_step {
        TAKES_ORDERS && !me.stopped ->
        for (n : 0 .. NODES - 1) {
            if
            :: EXISTS -> APPLY(SUSPEND, 0)
            :: else
            fi
        };
        n = 0; me.stopped = 1; me.uncommitted = 1
    }
    :: d_step {
        TAKES_ORDERS && me.stopped -> me.stopped = 0; stop_answered = 0; me.uncommitted = 1
    }
    :: d_step {
        ANSWERS(c) && me.stopped && UNDER(STOP_WAITS_FOR_OPENING, IS_OPEN(c)) &&
        UNDER(STOP_WAITS_FOR_HOLDS, !EITHER(IS_HELD)) ->
        stop_answered = 1
    }
    /* Whether it serves was checked when the order came, which may be long ago. */
    :: d_step {
        MAY_COMMIT(c) ->
        etcd.channel[0] = me.node[0].channel; etcd.channel[1] = me.node[1].channel;
        etcd.stopped = me.stopped; me.uncommitted = 0
    }
    od
}
#undef c
