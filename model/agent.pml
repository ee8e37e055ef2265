/* guardband_agent/control/core.py and lease.py. The radio follows at once: `applied` is `epoch`. */

inline adopt(n, new_epoch, new_transmit) {
    agent[n].until = (new_transmit == agent[n].transmit -> agent[n].until : 0);
    agent[n].epoch = new_epoch;
    agent[n].transmit = new_transmit
}

inline tune(n, to) {
    agent[n].until = (to != agent[n].window && KEEPS(LEASE_ENDS_WITH_WINDOW) -> 0 : agent[n].until);
    agent[n].window = to
}

inline speak(n, heartbeat) {
    heartbeat.type = HEARTBEAT;
    heartbeat.source = n;
    heartbeat.session = agent[n].session;
    heartbeat.epoch = agent[n].epoch;
    heartbeat.unleased = (agent[n].until == 0);
    heartbeat.until = LEASE_S
}

inline renew(n, lease, with_masks) {
    if
    :: UNDER(LEASE_NAMES_SESSION, lease.session == agent[n].session) ->
        if
        :: with_masks && UNDER(EPOCH_GROWS, lease.epoch > agent[n].epoch) ->
            adopt(n, lease.epoch, lease.transmit)
        :: else
        fi;
        lease.until = (KEEPS(LEASE_FROM_SENDING) -> lease.until : LEASE_S);
        if
        :: agent[n].transmit && !lease.withheld && lease.until > agent[n].until &&
           UNDER(LEASE_NAMES_EPOCH, lease.epoch == agent[n].epoch) ->
            agent[n].until = lease.until
        :: else
        fi
    :: else
    fi;
    clear(lease)
}

#define n _pid
#define HAS_NEWS(c) \
    (ANSWERS(c) && (agent[n].session != c || controller[c].node[n].epoch > agent[n].epoch))
/* A welcome, or masks that are published. Leases outlive the session. */
#define TAKE_MASKS(c) \
    d_step { \
        HAS_NEWS(c) -> \
        slow.session = (slow.source == n && slow.session == ENDED -> OLDER : slow.session); \
        if \
        :: agent[n].session != c -> tune(n, controller[c].node[n].window) \
        :: else \
        fi; \
        agent[n].session = c; \
        adopt(n, controller[c].node[n].epoch, IN_WINDOW(controller[c].node[n].sending)); \
        FORGET_IF_IGNORED \
    }
#define HAS_LEASE (slow.type == LEASE && slow.source == n)

active [NODES] proctype Source() {
    do
    :: TAKE_MASKS(0)
#if CONTROLLERS > 1
    :: TAKE_MASKS(1)
#endif
    :: d_step { slow.type == NONE && agent[n].session != ENDED -> speak(n, slow) }
    :: d_step { HAS_LEASE -> renew(n, slow, true); FORGET_EPOCH(n) }
    :: d_step { HAS_LEASE -> renew(n, slow, false); FORGET_EPOCH(n) }
    :: d_step { slow.type != NONE && slow.source == n -> clear(slow); FORGET_EPOCH(n) }
    od
}
#undef n
