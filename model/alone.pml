/* In place of election.pml: one controller, which crashes and starts again on its state file. */

#define c 0
active proctype Restart() {
    byte n;
    do
    :: d_step { !me.in_term -> seat[c].leads = 1; begin_term(c) }
    :: d_step { me.in_term -> seat[c].leads = 0; END_TERM(c) }
    od
}
#undef c
