/* guardband_controller/ledger/life.py. tests/model/test_life.py holds the two equal.
 *
 * The table is laid out by trigger, so that a step carries only the rows that it may take.
 */

#define SUSPENDED 0
#define MOVING 1
#define STARTING 2
#define ON_AIR 3
#define SWITCHING 4
#define LAPSED 5
#define PAUSED 6
#define RELEASED 7

#define TOLD_ITS_CHANNELS(state) (state == STARTING || state == ON_AIR || state == LAPSED)
#define LEASED(state) (state == ON_AIR || state == SWITCHING)

/* Spin counts a d_step as reached as a whole. So with -DSHOW_ROWS each row prints its line once. */
#ifdef SHOW_ROWS
hidden byte was_shown[256];
#define SHOW(line) \
    if :: !was_shown[line] -> was_shown[line] = 1; printf("row %d\n", line) :: else fi
#else
#define SHOW(line) skip
#endif

#define ROW(before, after) life == before -> SHOW(__LINE__); life = after
#define NO_ROW else -> assert(false)

inline on_RESTORE(life) {
    if
    :: ROW(SUSPENDED, ON_AIR)
    :: NO_ROW
    fi
}

inline on_GRANT(life) {
    if
    :: ROW(SUSPENDED, STARTING)
    :: ROW(MOVING, STARTING)
    :: ROW(STARTING, STARTING)
    :: ROW(ON_AIR, SWITCHING)
    :: ROW(SWITCHING, SWITCHING)
    :: ROW(LAPSED, LAPSED)
    :: ROW(PAUSED, PAUSED)
    :: NO_ROW
    fi
}

inline on_READY(life) {
    if
    :: ROW(STARTING, ON_AIR)
    :: ROW(SWITCHING, ON_AIR)
    :: NO_ROW
    fi
}

inline on_BREAK_OFF(life) {
    if
    :: ROW(SWITCHING, STARTING)
    :: NO_ROW
    fi
}

inline on_LAPSE(life) {
    if
    :: ROW(STARTING, LAPSED)
    :: ROW(ON_AIR, LAPSED)
    :: ROW(SWITCHING, LAPSED)
    :: NO_ROW
    fi
}

inline on_CLEAR(life) {
    if
    :: ROW(LAPSED, ON_AIR)
    :: NO_ROW
    fi
}

inline on_PAUSE(life) {
    if
    :: ROW(STARTING, PAUSED)
    :: ROW(ON_AIR, PAUSED)
    :: ROW(SWITCHING, PAUSED)
    :: ROW(LAPSED, PAUSED)
    :: NO_ROW
    fi
}

inline on_UNPAUSE(life) {
    if
    :: ROW(PAUSED, STARTING)
    :: NO_ROW
    fi
}

inline on_EVICT(life) {
    if
    :: ROW(STARTING, MOVING)
    :: ROW(ON_AIR, MOVING)
    :: ROW(SWITCHING, MOVING)
    :: ROW(LAPSED, MOVING)
    :: ROW(PAUSED, MOVING)
    :: NO_ROW
    fi
}

inline on_SUSPEND(life) {
    if
    :: ROW(SUSPENDED, SUSPENDED)
    :: ROW(MOVING, SUSPENDED)
    :: ROW(STARTING, SUSPENDED)
    :: ROW(ON_AIR, SUSPENDED)
    :: ROW(SWITCHING, SUSPENDED)
    :: ROW(LAPSED, SUSPENDED)
    :: ROW(PAUSED, SUSPENDED)
    :: NO_ROW
    fi
}

inline on_RELEASE(life) {
    if
    :: ROW(SUSPENDED, RELEASED)
    :: ROW(MOVING, RELEASED)
    :: ROW(STARTING, RELEASED)
    :: ROW(ON_AIR, RELEASED)
    :: ROW(SWITCHING, RELEASED)
    :: ROW(LAPSED, RELEASED)
    :: ROW(PAUSED, RELEASED)
    :: NO_ROW
    fi
}
