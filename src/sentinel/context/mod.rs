//! What all masters share, and the means by which a decision has an effect.

mod effect;
mod history;
mod names;
mod periods;
mod saving;
mod schedule;
mod scripts;
mod shortage;
mod tilt;
mod time;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sha1::{Digest, Sha1};

use crate::config::{Address, Epoch, LogLevel, RunId, Secret, SentinelConfig, SentinelOptions};
pub use effect::{ConnectionId, Effect, Event, SaveTicket, ScriptEnd, ScriptId};
use history::History;
pub use history::{
    DEMOTED, DURATION_BUCKETS, LAST_SIGN_OF_LIFE, MAX_HISTORY, Outcome, Record, Totals,
    WRITES_MAY_BE_LOST, WRITES_PAUSED,
};
pub use names::{LOOKUP_PAUSE, NAME_LIFE, Names};
pub use periods::Periods;
pub use saving::Saving;
use schedule::Deadline;
pub use schedule::{Booking, Schedule, Task, Wake};
use scripts::Scripts;
pub use scripts::{MAX_QUEUED_SCRIPTS, MAX_RUNNING_SCRIPTS, ScriptView};
pub use shortage::DescriptorShortage;
use tilt::Tilt;
pub use time::{Instant, millis, seconds, widening_pause};
use wire::Wire;
pub use wire::{MasterId, PeerLinkId, Purpose, Route, ServerId};

/// Periodic work waits for a tick, so it is due half a tick early and keeps its period on average.
const HALF_TICK: Duration = millis(40);
const COMPLAINT_PERIOD: Duration = seconds(60);
/// No real deployment gets past this epoch, and it leaves room to count on from any that is accepted.
const PLAUSIBLE_EPOCH: u64 = 1 << 53;
const PLAUSIBLE_EPOCH_STEP: u64 = 1 << 20;
const SIMULATED_FAILURE_EXIT: u8 = 99;

/// The few facts about the process that decisions need.
#[derive(Clone, Debug, Default)]
pub struct Environment {
    /// Announced to peers unless `announce-port` is set.
    pub port: u16,
    /// `requirepass`, which is given to peers unless `sentinel-pass` is set.
    pub own_password: Option<Secret>,
}

/// Where `SENTINEL SIMULATE-FAILURE` makes the process exit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SimulatedFailures {
    pub after_election: bool,
    pub after_promotion: bool,
}

pub struct Context {
    pub now: Instant,
    pub id: RunId,
    pub epoch: Epoch,
    /// When `epoch` last rose.
    pub epoch_opened: Option<Instant>,
    pub options: SentinelOptions,
    pub environment: Environment,
    pub periods: Periods,
    pub simulated_failures: SimulatedFailures,
    /// The addresses that this Sentinel has given for itself in hellos.
    pub own_addresses: Vec<Address>,
    /// The peers that were dropped, newest first. Their hellos are still believed.
    pub former_peers: Vec<RunId>,
    pub dropped_hellos: u64,
    pub inquiries_ended: u64,
    pub history: History,
    pub info_sample: Option<Rc<[u8]>>,
    pub names: Names,
    pub saving: Saving,
    pub scripts: Scripts,
    pub tilt: Tilt,
    pub wire: Wire,
    pub effects: VecDeque<Effect>,
    /// When the task that is acting must act again.
    pub wake: Wake,
    pub exiting: bool,
    random: StdRng,
    last_complaints: BTreeMap<&'static str, Instant>,
}

impl Context {
    pub fn new(
        config: &SentinelConfig,
        environment: Environment,
        seed: [u8; 32],
        now: Instant,
    ) -> Self {
        let used_epochs = config
            .masters
            .iter()
            .map(|master| master.config_epoch.max(master.leader_epoch));
        Self {
            now,
            id: config.id.unwrap_or_else(|| derive_id(seed, 0)),
            epoch: used_epochs.fold(config.current_epoch, Epoch::max),
            epoch_opened: None,
            options: config.options.clone(),
            environment,
            periods: Periods::default(),
            simulated_failures: SimulatedFailures::default(),
            own_addresses: Vec::new(),
            former_peers: Vec::new(),
            dropped_hellos: 0,
            inquiries_ended: 0,
            history: History::default(),
            info_sample: None,
            names: Names::default(),
            saving: Saving::default(),
            scripts: Scripts::default(),
            tilt: Tilt::default(),
            wire: Wire::default(),
            effects: VecDeque::new(),
            wake: Wake::NEVER,
            exiting: false,
            random: StdRng::from_seed(seed),
            last_complaints: BTreeMap::new(),
        }
    }

    /// Has the acting task woken exactly at `deadline`, unless that has come.
    pub fn wake_at(&mut self, deadline: Instant) -> Deadline {
        if self.now < deadline {
            self.wake.exactly = self.wake.exactly.min(deadline);
        }
        Deadline::seen_at(self.now, deadline)
    }

    /// Has the acting task woken by the nearest tick for periodic work that was last done at `last`, unless it is due.
    pub fn wake_for_turn(&mut self, last: Instant, period: Duration) -> Deadline {
        let deadline = last + (period - HALF_TICK.min(period / 4));
        if self.now < deadline {
            self.wake.on_tick = self.wake.on_tick.min(deadline);
        }
        Deadline::seen_at(self.now, deadline)
    }

    /// Whether periodic work is due. It books the next round, so the caller must do this one.
    pub fn take_turn(&mut self, last: &mut Option<Instant>, period: Duration) -> bool {
        let due = last.is_none_or(|last| self.wake_for_turn(last, period).has_come());
        if due {
            *last = Some(self.now);
            self.wake_for_turn(self.now, period);
        }
        due
    }

    pub fn random_between(&mut self, shortest: Duration, longest: Duration) -> Duration {
        shortest + (longest - shortest).mul_f64(self.random.random())
    }

    /// Refuses an epoch from outside that would leave too few to count on with.
    pub fn is_plausible(&self, epoch: Epoch) -> bool {
        epoch.get() <= PLAUSIBLE_EPOCH.max(self.epoch.get() + PLAUSIBLE_EPOCH_STEP)
    }

    pub fn raise_epoch(&mut self, epoch: Epoch) {
        if epoch > self.epoch {
            self.epoch = epoch;
            self.epoch_opened = Some(self.now);
            self.saving.request();
            self.event(LogLevel::Warning, "+new-epoch", epoch.to_string());
        }
    }

    pub fn event(&mut self, level: LogLevel, name: &'static str, text: String) {
        self.effects
            .push_back(Effect::Event(Event { level, name, text }));
    }

    pub fn log(&mut self, level: LogLevel, text: String) {
        self.effects.push_back(Effect::Log { level, text });
    }

    /// Warns of something that outsiders can cause at will, at most once a minute for each `kind`.
    pub fn complain(&mut self, kind: &'static str, text: fmt::Arguments<'_>) {
        let last = self.last_complaints.get(kind);
        if last.is_none_or(|&last| self.now - last >= COMPLAINT_PERIOD) {
            self.last_complaints.insert(kind, self.now);
            self.log(LogLevel::Warning, text.to_string());
        }
    }

    pub fn has_announced(&self, host: &str, port: u16) -> bool {
        self.own_addresses
            .iter()
            .any(|own| own.port == port && own.host == host)
    }

    pub fn drop_hello(&mut self, kind: &'static str, why: fmt::Arguments<'_>) {
        self.dropped_hellos += 1;
        let count = self.dropped_hellos;
        let text = format_args!("Dropped a hello ({count} so far): {why}");
        self.complain(kind, text);
    }

    pub fn simulate_crash(&mut self) {
        let text = "Exiting, as SENTINEL SIMULATE-FAILURE asked.";
        self.log(LogLevel::Warning, text.into());
        self.effects.push_back(Effect::Exit {
            code: SIMULATED_FAILURE_EXIT,
        });
        self.exiting = true;
    }
}

fn derive_id(seed: [u8; 32], counter: u64) -> RunId {
    let hash = Sha1::new_with_prefix(seed).chain_update(counter.to_le_bytes());
    RunId::from_digest(hash.finalize().into())
}
