/* guardband_controller/tuning.py. Restart may strike between any two steps of a retune, too. */

#define c 0
#define n 0
#define END_SESSION \
    slow.session = (slow.type == NONE || slow.source != n || slow.session != c -> slow.session : \
                    (agent[n].session == c -> ENDED : OLDER)); \
    agent[n].session = (agent[n].session == c -> ENDED : agent[n].session); \
    FORGET_IF_IGNORED

active proctype Tuning() {
    do
    :: d_step {
        TAKES_ORDERS && UNDER(RETUNE_WHEN_SILENT, !it.channel && !IS_HELD(n)) ->
        it.window = !it.window;
        if
        :: KEEPS(RETUNE_ENDS_SESSION) -> END_SESSION
        :: else
        fi
    }
#if WITHOUT == RETUNE_ENDS_SESSION
    /* Its window then comes in a message of its own, which masks may overtake. */
    :: d_step { ANSWERS(c) -> tune(n, it.window) }
#endif
    /* The agent crashes. Its radio may go on to the end of its lease. */
    :: d_step { agent[n].session == c -> END_SESSION }
    od
}
#undef n
#undef c
