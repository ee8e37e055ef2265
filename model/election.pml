/* guardband_controller/state/etcd/election.py, and etcd itself. */

#define c (_pid - NODES - CONTROLLERS * NODES - CONTROLLERS)

/* Trust counts from when a pulse was sent, so one that arrives at once gives the most. */
inline pulse() {
    seat[c].serves_until = TRUST_S;
    seat[0].pulse_has_moved = 1;
    seat[1].pulse_has_moved = 1
}

/* The others need not wait for a pulse that says RESIGNED. */
inline resign() {
    seat[c].leads = 0;
    seat[0].pulse_has_moved = 0; seat[0].may_campaign_at = 0;
    seat[1].pulse_has_moved = 0; seat[1].may_campaign_at = 0
}

active [CONTROLLERS] proctype Election() {
    byte n;
    do
    :: d_step { MAY_PULSE(c) -> pulse() }
    :: d_step {
        !me.in_term && seat[c].pulse_has_moved ->
        seat[c].pulse_has_moved = 0; seat[c].may_campaign_at = TRUST_S
    }
    :: d_step {
        !me.in_term && !HAS_LEADER && UNDER(STANDBY_WAITS, seat[c].may_campaign_at == 0) &&
        UNDER(PULSE_STILL_STANDS, !seat[c].pulse_has_moved) ->
        seat[c].leads = 1; seat[c].may_campaign_at = 0; pulse(); begin_term(c)
    }
    /* It crashes, or finds that it was deposed, and is a standby again. */
    :: d_step { me.in_term -> END_TERM(c) }
    :: d_step { seat[c].leads && UNDER(RESIGN_LAST, !me.in_term) -> resign() }
    od
}
#undef c

active proctype Expiry() {
    do
    /* The leader's lease may end at any time. */
    :: d_step { HAS_LEADER -> seat[0].leads = 0; seat[1].leads = 0; EACH(END_IF_SPENT) }
    od
}
