//! The whole state, and the loop that lets its parts act.

mod inputs;
mod masters;
mod peers;
mod saving;
mod stall;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{Epoch, LogLevel, MasterConfig, SentinelConfig};
use crate::sentinel::context::{
    Context, Effect, Environment, Instant, MasterId, PeerLinkId, Schedule, Task, Wake, millis,
    seconds,
};
use crate::sentinel::group::Group;
use crate::sentinel::link::PeerLinks;
use crate::sentinel::master::Master;
use masters::Masters;

/// Ticks are jittered so that Sentinels which started together drift apart.
const SHORTEST_TICK: Duration = millis(70);
pub const LONGEST_TICK: Duration = millis(100);
/// Enough to share writes, and few enough that the driver can serve clients in between.
const TASKS_PER_BATCH: usize = 32;
/// When the processor cannot keep up, failovers go ahead of PINGs and redials that have waited for less than this.
const LONGEST_SLACK: Duration = seconds(1);
const SLACKS_IN_DOWN_AFTER: u32 = 5;
const NAME_SWEEP_PERIOD: Duration = seconds(60);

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
        for master in config.masters {
            state.add_master(Arc::unwrap_or_clone(master));
        }
        state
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
                    let slot = self.masters.get_mut(id);
                    let Some(slot) = slot.filter(|slot| slot.booking.is_for(act_by)) else {
                        continue;
                    };
                    let links = &mut self.peer_links;
                    slot.change(&mut self.cx, |master, cx| master.act(cx, links));
                    self.schedule.book(task, &mut slot.booking, self.cx.wake);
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
        let cx = &mut self.cx;
        let schedule = &mut self.schedule;
        let gap = schedule.last_tick..cx.now;
        let stalled = cx.note_tick_gap(gap.end - gap.start);
        schedule.last_tick = cx.now;
        schedule.next_tick = cx.now + cx.random_between(SHORTEST_TICK, LONGEST_TICK);
        cx.wire.tick();
        cx.run_scripts();
        for slot in self.masters.iter_mut() {
            let group = slot.master.group();
            let slack = (group.options().down_after / SLACKS_IN_DOWN_AFTER).min(LONGEST_SLACK);
            schedule.review(Task::Master(group.id()), &mut slot.booking, slack);
        }
        for (id, shared) in self.peer_links.iter_mut() {
            schedule.review(Task::PeerLink(id), &mut shared.booking, Duration::ZERO);
        }
        if stalled {
            self.enter_tilt(&gap);
        } else {
            self.end_tilt_if_due();
        }
        if !self.cx.names.is_empty() && self.cx.now - self.names_swept >= NAME_SWEEP_PERIOD {
            self.sweep_names();
        }
    }

    fn sweep_names(&mut self) {
        let groups = self.masters.iter().map(Master::group);
        let servers = groups.flat_map(Group::servers).map(|server| &server.link);
        let links = servers.chain(self.peer_links.iter().map(|shared| &shared.link));
        let dialled: BTreeSet<_> = links.filter_map(|link| link.endpoint.name()).collect();
        self.cx.names.keep_only(&dialled, self.cx.now);
        self.names_swept = self.cx.now;
    }

    pub(super) fn add_master(&mut self, config: MasterConfig) {
        let id = self
            .masters
            .insert(|id| Master::new(id, config, &mut self.cx, &mut self.peer_links));
        self.with_group(id, |group, cx| {
            let more = format_args!("quorum {}", group.options().quorum);
            group.emit_with(cx, LogLevel::Warning, "+monitor", more);
        });
    }

    /// Runs `change` on a master, if it still exists, and has it act afterwards.
    pub(super) fn with_master<T>(
        &mut self,
        id: MasterId,
        change: impl FnOnce(&mut Master, &mut Context, &mut PeerLinks) -> T,
    ) -> Option<T> {
        let slot = self.masters.get_mut(id)?;
        let links = &mut self.peer_links;
        let result = slot.change(&mut self.cx, |master, cx| change(master, cx, links));
        self.schedule.wake(Task::Master(id), &mut slot.booking);
        self.masters.reindex(id);
        Some(result)
    }

    pub(super) fn with_named<T>(
        &mut self,
        now: Instant,
        name: &[u8],
        change: impl FnOnce(&mut Master, &mut Context, &mut PeerLinks) -> T,
    ) -> Option<T> {
        self.advance(now);
        self.with_master(self.masters.id_of(name)?, change)
    }

    fn with_group(&mut self, id: MasterId, change: impl FnOnce(&mut Group, &mut Context)) {
        self.with_master(id, |master, cx, _| change(master.group_mut(), cx));
    }

    pub(super) fn wake(&mut self, task: Task) {
        let booking = match task {
            Task::Master(id) => self.masters.get_mut(id).map(|slot| &mut slot.booking),
            Task::PeerLink(id) => self.peer_links.get_mut(id).map(|it| &mut it.booking),
        };
        if let Some(booking) = booking {
            self.schedule.wake(task, booking);
        }
    }

    pub(super) fn wake_masters(&mut self, concerned: impl Fn(&Master) -> bool) {
        for slot in self.masters.iter_mut().filter(|it| concerned(&it.master)) {
            let task = Task::Master(slot.master.group().id());
            self.schedule.wake(task, &mut slot.booking);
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

#[cfg(test)]
impl SentinelState {
    /// One that monitors nothing.
    pub(crate) fn idle() -> Self {
        let (config, environment) = Default::default();
        Self::new(config, environment, [0; 32], Instant::ORIGIN)
    }
}
