//! What the facts about a master's servers mean. These functions send nothing and change nothing.
//!
//! Four rules hold for each of them, so that nothing ends worse than it would under a stock Sentinel:
//!
//! 1. What a server did not say, or an id that cannot be placed, is no evidence.
//! 2. A doubt lowers a rank or causes a [`Wait`], which ends.
//! 3. Acting sooner than stock takes proof.
//! 4. What a server holds is read from it, not inferred from a clock.

mod appointee;
mod belonging;
mod confirmation;
mod coverage;
mod criteria;
mod cut_off;
mod down;
mod fence;
mod gone;
mod handover;
mod holding;
mod promoted;
mod renewal;
mod restart;
mod roles;
mod selection;
mod stance;
#[cfg(test)]
mod tests;
mod votes;
mod vouching;
mod waits;

pub use appointee::{Appointee, Muster, members, why_held};
pub use belonging::{
    Unrelated, after_strangers_hello, belonging_of, is_strangers_hello, unrelated,
};
pub use confirmation::{Confirmation, confirmation, winner_of_tie};
pub use coverage::{Coverage, Gap, coverage};
pub use criteria::{MasterState, SelectionCriteria, prospect};
pub use cut_off::{are_replicas_fed, cut_off_since, electorate_lost_at};
pub use down::{
    Down, agreed_as_by_stock, agreeing_sentinels, closure, down_for_silence_at, is_loop,
    master_down_times,
};
pub use fence::{FenceEvidence, FenceVerdict, fence_verdict, fenced_server};
pub use gone::{ForgetError, ForgetTarget, find_dead, forgotten_by_a_peer, may_forget, overdue};
pub use handover::{
    CatchUp, Heir, catch_up_from, has_caught_up, has_linked_candidate, has_resumed,
    has_taken_writes, heir,
};
pub use promoted::may_be_promoted;
pub use renewal::{
    detached_in_vain, due_renewal, first_appointment_due_at, lacks_appointment, names_the_appointed,
};
pub use restart::{has_lost_data, replacements};
pub use roles::{Order, WrongRole, is_master_sound, repair_due_at, repair_order, wrong_role};
pub use selection::{Unfit, best_replica, eligibility_when_named, is_late, objection};
pub use stance::has_rival;
pub use votes::{Candidacy, Count, Defeat, Vote, count_votes};
pub use vouching::vouches;
pub use waits::{Doubt, Wait, WaitNotice, waits};
