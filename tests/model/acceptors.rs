//! Steps 1, 2 and 5 with three Sentinels spelled out, to check what `sentinels.rs` takes for granted.
//!
//! An appointment is only its epoch here. A Sentinel saves before it replies, so its restart changes nothing.

use stateright::{Model, Property};

const SENTINELS: usize = 3;
const EPOCHS: usize = 3;

pub const LATER_LEADERS_KNOW: &str =
    "a later leader reads what a majority has saved, or something newer";

pub struct Acceptors {
    /// The protocol does not count a Sentinel that has voted in a later epoch.
    pub counts_later_voters: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Sentinel {
    vote: usize,
    appointment: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Phase {
    #[default]
    Reading,
    Saving,
    Saved,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Leader {
    phase: Phase,
    newest_read: usize,
    /// In this phase.
    has_answered: [bool; SENTINELS],
}

impl Leader {
    fn count_answer(&mut self, sentinel: usize, next: Phase) {
        self.has_answered[sentinel] = true;
        let answers = self.has_answered.iter().filter(|&&it| it).count();
        if answers > SENTINELS / 2 {
            self.phase = next;
            self.has_answered.fill(false);
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    sentinels: [Sentinel; SENTINELS],
    /// From epoch 1 on.
    leaders: [Leader; EPOCHS],
}

impl State {
    fn leaders(&self) -> impl Iterator<Item = (usize, &Leader)> {
        (1..).zip(&self.leaders)
    }

    fn agreed_epochs(&self) -> impl Iterator<Item = usize> {
        let saved = self.leaders().filter(|(_, it)| it.phase == Phase::Saved);
        saved.map(|(epoch, _)| epoch)
    }

    fn later_leaders_know(&self, agreed: usize) -> bool {
        let mut later = self.leaders().filter(|&(epoch, _)| epoch > agreed);
        later.all(|(_, it)| it.phase == Phase::Reading || it.newest_read >= agreed)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Vote {
        sentinel: usize,
        epoch: usize,
    },
    Read {
        sentinel: usize,
        epoch: usize,
    },
    Save {
        sentinel: usize,
        epoch: usize,
    },
    /// From a peer, or from a leader whose request comes late. Nobody counts the reply.
    Hear {
        sentinel: usize,
        epoch: usize,
    },
}

impl Model for Acceptors {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State::default()]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        for (epoch, leader) in state.leaders() {
            for (sentinel, Sentinel { vote, appointment }) in (0..).zip(state.sentinels) {
                if vote < epoch {
                    actions.push(Action::Vote { sentinel, epoch });
                }
                match leader.phase {
                    // A leader that meets a newer appointment than its own gives up.
                    Phase::Reading if vote >= epoch && appointment < epoch => {
                        actions.push(Action::Read { sentinel, epoch });
                    }
                    Phase::Saving if vote <= epoch || self.counts_later_voters => {
                        actions.push(Action::Save { sentinel, epoch });
                    }
                    _ => {}
                }
                if leader.phase != Phase::Reading && appointment < epoch {
                    actions.push(Action::Hear { sentinel, epoch });
                }
            }
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.clone();
        match action {
            Action::Vote { sentinel, epoch } => next.sentinels[sentinel].vote = epoch,
            Action::Hear { sentinel, epoch } => next.sentinels[sentinel].appointment = epoch,
            Action::Read { sentinel, epoch } => {
                let leader = &mut next.leaders[epoch - 1];
                leader.newest_read = leader
                    .newest_read
                    .max(state.sentinels[sentinel].appointment);
                leader.count_answer(sentinel, Phase::Saving);
            }
            Action::Save { sentinel, epoch } => {
                let saved = &mut next.sentinels[sentinel].appointment;
                *saved = epoch.max(*saved);
                next.leaders[epoch - 1].count_answer(sentinel, Phase::Saved);
            }
        }
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(LATER_LEADERS_KNOW, |_, state: &State| {
                let mut agreed = state.agreed_epochs();
                agreed.all(|epoch| state.later_leaders_know(epoch))
            }),
            Property::sometimes("a majority saves in every epoch", |_, state: &State| {
                state.agreed_epochs().count() == EPOCHS
            }),
        ]
    }
}
