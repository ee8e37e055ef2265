/* A session is named by the controller that is in that term. Once that is over, the session which
 * an agent still holds to is ENDED, and any other is OLDER.
 */
#define OLDER 2
#define ENDED 3

typedef Agent {
    unsigned session : 2 = ENDED;
    unsigned epoch : 3;
    unsigned transmit : 2; /* a channel, counted from 1, or 0 for none */
    unsigned window : 1; /* how many channels lie below it */
    unsigned until : 2
}

typedef Hold {
    unsigned epoch : 3;
    unsigned until : 2
}

/* A node and the link that it is the source of, as one controller knows them. */
typedef Node {
    unsigned epoch : 3;
    unsigned state : 3;
    unsigned channel : 2;
    unsigned sending : 2;
    unsigned window : 1;
    unsigned silent_by : 2;
    Hold hold[CHANNELS]
}

typedef Controller {
    unsigned in_term : 1;
    unsigned stopped : 1;
    unsigned uncommitted : 1;
    unsigned opens_at : 2;
    Node node[NODES]
}

typedef Seat {
    unsigned leads : 1; /* etcd's key LEADER holds its term */
    unsigned serves_until : 2;
    unsigned may_campaign_at : 2;
    unsigned pulse_has_moved : 1 /* since it last looked */
}

typedef Etcd {
    byte channel[NODES];
    bool stopped
}

#define NONE 0
#define HEARTBEAT 1
#define LEASE 2

/* One heartbeat or lease that is held up, while any number of prompt ones overtake it. */
typedef Message {
    unsigned type : 2;
    unsigned source : 1;
    unsigned session : 2;
    unsigned epoch : 3;
    unsigned unleased : 1;
    unsigned transmit : 2;
    unsigned withheld : 1;
    unsigned until : 2 /* a lease after the heartbeat was sent */
}

Agent agent[NODES];
Controller controller[CONTROLLERS];
Seat seat[CONTROLLERS];
Etcd etcd;
Message slow, prompt;
bool stop_answered;

inline clear(message) {
    message.type = NONE; message.source = 0; message.session = 0; message.epoch = 0;
    message.unleased = 0; message.transmit = 0; message.withheld = 0; message.until = 0
}

/* An agent counts channels in its window. One that holds a single channel calls it 1. */
#ifdef RETUNES
#define IN_WINDOW(channel) (channel > 0)
#else
#define IN_WINDOW(channel) channel
#endif

#define LEADS(c) seat[c].leads
#define HAS_LEADER ANY_CONTROLLER(LEADS)
#define IS_TRUSTED(c) (CONTROLLERS == 1 || seat[c].serves_until > 0)
#define SERVES(c) (controller[c].in_term && UNDER(TRUST_ENDS, IS_TRUSTED(c)))
#define ANSWERS(c) (SERVES(c) && UNDER(DURABLE_BEFORE_VISIBLE, !controller[c].uncommitted))
#define IS_OPEN(c) (controller[c].opens_at == 0)

#define MAY_COMMIT(c) (controller[c].uncommitted && UNDER(FENCED_COMMIT, seat[c].leads))
#define MAY_PULSE(c) (controller[c].in_term && UNDER(FENCED_PULSE, seat[c].leads))

/* What can no longer be read is zeroed, or states that differ only there would be told apart. */
#define FORGET_EPOCH(n) \
    agent[n].epoch = (agent[n].session == ENDED && (slow.type == NONE || slow.source != n) -> \
                      0 : agent[n].epoch)
#define FORGET_IF_IGNORED \
    if \
    :: slow.type == HEARTBEAT && slow.session >= OLDER && KEEPS(CONFIRM_IN_SESSION) || \
       slow.type == LEASE && slow.session == OLDER && KEEPS(LEASE_NAMES_SESSION) -> clear(slow) \
    :: else \
    fi; \
    FORGET_EPOCH(0); FORGET_EPOCH(1)
#define FORGET_IF_OVER(hold) hold.epoch = (hold.until > 0 -> hold.epoch : 0)
#define FORGET_HOLD(hold) hold.epoch = 0; hold.until = 0
#define FORGET_NODE(c, n) \
    controller[c].node[n].epoch = 0; controller[c].node[n].state = SUSPENDED; \
    controller[c].node[n].channel = 0; controller[c].node[n].sending = 0; \
    controller[c].node[n].silent_by = 0; EACH_HOLD(FORGET_HOLD, controller[c].node[n]); \
    controller[c].node[n].window = 0; \
    agent[n].session = (agent[n].session == c -> ENDED : agent[n].session)
#define END_TERM(c) \
    slow.session = (slow.type == NONE || slow.session != c -> slow.session : \
                    (agent[slow.source].session == c -> ENDED : OLDER)); \
    FORGET_NODE(c, 0); FORGET_NODE(c, 1); FORGET_IF_IGNORED; \
    controller[c].in_term = 0; controller[c].stopped = 0; \
    controller[c].uncommitted = 0; controller[c].opens_at = 0; seat[c].serves_until = 0
/* A term that can neither serve, commit nor pulse has no step left but its end. */
#define END_IF_SPENT(c) \
    if \
    :: controller[c].in_term && !(SERVES(c) || MAY_COMMIT(c) || MAY_PULSE(c)) -> END_TERM(c) \
    :: else \
    fi
