//! The whole state, and the loop that lets its parts act.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use super::master::Master;
use super::masters::{MasterId, Masters};
use super::peer_links::{PeerLinkId, PeerLinks};
use super::schedule::{Schedule, Task, Wake};
use super::time::{millis, seconds};
use super::{Effect, Instant, SaveTicket};
use crate::config::{Epoch, LogLevel, MasterConfig, Secret, SentinelConfig};

/// Ticks are jittered so that Sentinels which started together drift apart.
const SHORTEST_TICK: Duration = millis(70);
pub const LONGEST_TICK: Duration = millis(100);
/// Enough to share writes, and few enough that the driver can serve clients in between.
const TASKS_PER_BATCH: usize = 32;
/// When the processor cannot keep up, failovers go ahead of PINGs and redials that have waited for less than this.
const LONGEST_SLACK: Duration = seconds(1);
const SLACKS_IN_DOWN_AFTER: u32 = 5;
const NAME_SWEEP_PERIOD: Duration = seconds(60);

/// The few facts about the process that decisions need.
#[derive(Clone, Debug)]
pub struct Environment {
    /// Announced to peers unless `announce-port` is set.
    pub port: u16,
    /// `requirepass`, which is given to peers unless `sentinel-pass` is set.
    pub own_password: Option<Secret>,
}

pub struct SentinelState {
    pub(super) cx: Context,
    pub(super) masters: Masters,
    pub(super) peer_links: PeerLinks,
    pub(super) schedule: Schedule,
    /// No vote for a master that was since removed is above this. A new master starts here, in case it is the same.
    pub(super) forgotten_votes: Epoch,
    names_swept: Instant,
    /// The effects of the last batch of tasks are still being handed out.
    is_flushing: bool,
}

impl SentinelState {
    /// `seed` is the only source of randomness, and gives the id if the config has none.
    pub fn new(
        config: SentinelConfig,
        environment: Environment,
        seed: [u8; 32],
        now: Instant,
    ) -> Self {
        let cx = Context::new(&config, environment, seed, now);
        let mut state = Self {
            forgotten_votes: cx.epoch,
            cx,
            masters: Masters::default(),
            peer_links: PeerLinks::default(),
            schedule: Schedule::new(now),
            names_swept: now,
            is_flushing: false,
        };
        config
            .masters
            .into_iter()
            .for_each(|master| state.add_master(Arc::unwrap_or_clone(master)));
        state
    }

    /// The state in the form in which it is saved.
    pub fn config(&self) -> SentinelConfig {
        let masters = self.masters.iter();
        self.config_with(masters.map(|master| master.config(&self.cx, &self.peer_links).into()))
    }

    pub(super) fn config_with(
        &self,
        masters: impl Iterator<Item = Arc<MasterConfig>>,
    ) -> SentinelConfig {
        SentinelConfig {
            id: Some(self.cx.id),
            current_epoch: self.cx.epoch,
            options: self.cx.options.clone(),
            masters: masters.collect(),
        }
    }

    pub fn request_save(&mut self) -> SaveTicket {
        self.cx.saving.request()
    }

    /// `None` until the save has ended, then whether it succeeded. A retry can turn a failure into a success.
    pub fn save_outcome(&self, ticket: SaveTicket) -> Option<bool> {
        self.cx.saving.outcome(ticket)
    }

    /// When `handle_timeout` is due. Valid once `poll_effect` has returned `None`.
    pub fn next_deadline(&self) -> Instant {
        self.schedule.next_deadline().min(self.cx.saving.next_due())
    }

    /// Whether `poll_effect` may have something.
    pub fn wants_poll(&self) -> bool {
        let cx = &self.cx;
        self.schedule.has_ready()
            || !cx.effects.is_empty()
            || cx.wire.has_output()
            || cx.saving.is_due(cx.now)
    }

    pub fn poll_effect(&mut self, now: Instant) -> Option<Effect> {
        if self.cx.exiting {
            return self.cx.effects.pop_front();
        }
        self.advance(now);
        loop {
            if !self.is_flushing {
                self.act();
            }
            let effect = self.next_effect();
            let has_just_acted = !std::mem::replace(&mut self.is_flushing, effect.is_some());
            if effect.is_some()
                || self.cx.exiting
                || has_just_acted
                    && !self.schedule.has_ready()
                    && self.peer_links.touched.is_empty()
            {
                return effect;
            }
        }
    }

    fn next_effect(&mut self) -> Option<Effect> {
        if self.cx.exiting || !self.cx.effects.is_empty() {
            return self.cx.effects.pop_front();
        }
        if self.cx.saving.is_due(self.cx.now) {
            return Some(Effect::Save(Box::new(self.begin_save())));
        }
        self.cx.wire.pop_output()
    }

    fn act(&mut self) {
        for _ in 0..TASKS_PER_BATCH {
            let Some((task, act_by)) = self.next_task().filter(|_| !self.cx.exiting) else {
                break;
            };
            self.cx.wake = Wake::NEVER;
            match task {
                Task::Master(id) => {
                    let master = self.masters.get_mut(id);
                    let Some(master) = master.filter(|master| master.booking.is_for(act_by)) else {
                        continue;
                    };
                    master.contain_changes(&mut self.cx, |master, cx| {
                        master.act(cx, &mut self.peer_links)
                    });
                    self.schedule.book(task, &mut master.booking, self.cx.wake);
                    self.masters.reindex(id);
                }
                Task::PeerLink(id) => {
                    let Some(shared) = self.peer_links.get_mut(id) else {
                        continue;
                    };
                    shared.maintain(&mut self.cx, id);
                    self.schedule.book(task, &mut shared.booking, self.cx.wake);
                }
            }
        }
        if self.cx.scripts.changed && !self.cx.exiting {
            self.cx.run_scripts();
        }
    }

    fn next_task(&mut self) -> Option<(Task, Instant)> {
        while let Some(id) = self.peer_links.touched.pop() {
            self.wake(Task::PeerLink(id));
        }
        self.schedule.pop_ready()
    }

    /// Every input begins here, so that a stall is known before anything is made of what follows it.
    pub(super) fn advance(&mut self, now: Instant) {
        self.cx.now = now.max(self.cx.now);
        if self.cx.now >= self.schedule.next_tick {
            self.tick();
        }
        while let Some(task) = self.schedule.pop_due(self.cx.now) {
            self.wake(task);
        }
    }

    fn tick(&mut self) {
        let (cx, schedule) = (&mut self.cx, &mut self.schedule);
        let stalled = cx.note_tick_gap(cx.now - schedule.last_tick);
        schedule.last_tick = cx.now;
        schedule.next_tick = cx.now + cx.random_between(SHORTEST_TICK, LONGEST_TICK);
        cx.wire.tick();
        cx.run_scripts();
        for master in self.masters.iter_mut() {
            let slack = (master.options.down_after / SLACKS_IN_DOWN_AFTER).min(LONGEST_SLACK);
            schedule.review(Task::Master(master.id), &mut master.booking, slack);
        }
        for (id, shared) in self.peer_links.iter_mut() {
            schedule.review(Task::PeerLink(id), &mut shared.booking, Duration::ZERO);
        }
        if stalled {
            // An order that was given before the stall must not go out after it.
            for connection in self.cx.wire.with_output() {
                self.handle_closed(self.cx.now, connection, "this Sentinel was stalled");
                self.cx.close(connection);
            }
            let leading: Vec<_> = self
                .masters
                .iter()
                .filter(|master| master.failover.is_some())
                .map(|master| master.id)
                .collect();
            for id in leading {
                self.with_master(id, |master, cx, _| {
                    master.stand_down(cx, "this Sentinel was stalled")
                });
            }
        } else if self.cx.end_tilt_if_due() {
            self.wake_all();
        }
        if !self.cx.names.is_empty() && self.cx.now - self.names_swept >= NAME_SWEEP_PERIOD {
            self.sweep_names();
        }
    }

    fn sweep_names(&mut self) {
        let servers = self
            .masters
            .iter()
            .flat_map(Master::servers)
            .map(|server| &server.link);
        let links = servers.chain(self.peer_links.iter().map(|shared| &shared.link));
        let dialled: BTreeSet<_> = links.filter_map(|link| link.endpoint.name()).collect();
        self.cx.names.keep_only(&dialled, self.cx.now);
        self.names_swept = self.cx.now;
    }

    pub(super) fn add_master(&mut self, config: MasterConfig) {
        let id = self
            .masters
            .insert(|id| Master::new(id, config, &mut self.cx, &mut self.peer_links));
        self.with_master(id, |master, cx, _| {
            master.emit_with(
                cx,
                LogLevel::Warning,
                "+monitor",
                format_args!("quorum {}", master.options.quorum),
            );
        });
    }

    /// Runs `change` on a master, if it still exists, and has it act afterwards.
    pub(super) fn with_master<T>(
        &mut self,
        id: MasterId,
        change: impl FnOnce(&mut Master, &mut Context, &mut PeerLinks) -> T,
    ) -> Option<T> {
        let master = self.masters.get_mut(id)?;
        let result = master.contain_changes(&mut self.cx, |master, cx| {
            change(master, cx, &mut self.peer_links)
        });
        self.schedule.wake(Task::Master(id), &mut master.booking);
        self.masters.reindex(id);
        Some(result)
    }

    pub(super) fn wake(&mut self, task: Task) {
        let booking = match task {
            Task::Master(id) => self.masters.get_mut(id).map(|master| &mut master.booking),
            Task::PeerLink(id) => self
                .peer_links
                .get_mut(id)
                .map(|shared| &mut shared.booking),
        };
        if let Some(booking) = booking {
            self.schedule.wake(task, booking);
        }
    }

    pub(super) fn wake_masters(&mut self, concerned: impl Fn(&Master) -> bool) {
        for master in self.masters.iter_mut().filter(|master| concerned(master)) {
            self.schedule
                .wake(Task::Master(master.id), &mut master.booking);
        }
    }

    pub(super) fn wake_users(&mut self, link: PeerLinkId) {
        let users: Vec<_> = self.peer_links[link].users().collect();
        users.into_iter().for_each(|id| self.wake(Task::Master(id)));
    }

    pub(super) fn wake_all(&mut self) {
        self.wake_masters(|_| true);
        for (id, shared) in self.peer_links.iter_mut() {
            self.schedule.wake(Task::PeerLink(id), &mut shared.booking);
        }
    }
}
