//! The loop that reads the links, carries out the core's effects and wakes it at its deadlines.
//!
//! It works in short slices, with the clients in between. All that a slice reads shares the writes and the save.

use std::cell::RefMut;
use std::ops::ControlFlow;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::{spawn_local, yield_now};
use tokio::time::sleep;

use super::descriptors::Descriptors;
use super::links::Links;
use super::resolver::Resolver;
use super::saver::Saver;
use super::scripts::Scripts;
use super::shared::Shared;
use super::users::AclFile;
use super::{clock, log, memory};
use crate::commands::Task;
use crate::sentinel::{Effect, Instant, LONGEST_TICK};

/// How long reading links, and then a run of effects, may each keep the clients waiting. If the clients then take
/// longer, so do the next ones, so that busy clients cannot slow a failover by more than half.
const SHORTEST_SLICE: Duration = Duration::from_micros(250);
const LONGEST_SLICE: Duration = Duration::from_millis(20);
/// While links are ready, effects wait for at most this many slices.
const READING_SLICES: u32 = 8;
/// Being later than this means that the process stood still.
const STALL: Duration = Duration::from_millis(100);
/// The memory that a burst of changes has left free goes back to the system once it has been over for this long.
const CALM: Duration = Duration::from_secs(1);
/// How long a shutdown waits for a failover that has begun to change servers. Docker kills after 10 s.
const SHUTDOWN_PATIENCE: Duration = Duration::from_secs(5);

/// Why the loop ended.
pub enum End {
    /// `SHUTDOWN`, or a signal.
    Asked,
    /// A simulated crash, with its exit code.
    Crash(u8),
}

pub struct Driver {
    pub shared: Rc<Shared>,
    pub links: Links,
    pub saver: Rc<Saver>,
    pub resolver: Rc<Resolver>,
    pub scripts: Scripts,
    pub descriptors: Descriptors,
    pub acl_file: Option<AclFile>,
    pub last_save: Option<Instant>,
    /// When the loop last ran, or when it is due to wake.
    pub expected: Instant,
    pub last_timeout: Instant,
    pub asked_to_stop: Option<Instant>,
}

/// Whether a run of effects came to its end within its slice.
#[derive(PartialEq, Eq)]
enum Run {
    Complete,
    Cut,
}

impl Driver {
    pub async fn run(mut self) -> End {
        self.share_descriptors();
        let mut timer = pin!(sleep(Duration::ZERO));
        let mut slice = SHORTEST_SLICE;
        let mut deadline = Instant::ORIGIN;
        let mut armed_for = None;
        let mut last_run = Instant::ORIGIN;
        let mut others_took = Duration::ZERO;
        loop {
            self.take_inputs(slice, deadline);
            // Reading is cheap, dates a failure truly, and lets a master act once on several replies.
            let may_read_on =
                self.links.has_work() && self.expected - last_run < slice * READING_SLICES;
            let mut run = Run::Cut;
            if !may_read_on {
                run = match self.carry_out_effects(slice) {
                    ControlFlow::Continue(run) => run,
                    ControlFlow::Break(end) => return end,
                };
                last_run = self.expected;
            }
            if self.may_stop() {
                return End::Asked;
            }
            deadline = self.shared.server.borrow().next_deadline();
            let paused = self.expected;
            if run == Run::Cut || self.links.has_work() {
                yield_now().await;
                self.links.look();
                // One long pause may be the system's doing, so it takes two.
                let before = std::mem::replace(&mut others_took, clock::now() - paused);
                slice = (before.min(others_took) / 2).clamp(SHORTEST_SLICE, LONGEST_SLICE);
                continue;
            }
            if self
                .last_save
                .take_if(|&mut at| paused - at > CALM)
                .is_some()
            {
                memory::release();
            }
            if armed_for.replace(deadline) != Some(deadline) {
                let wait = deadline - clock::now();
                timer.as_mut().reset(tokio::time::Instant::now() + wait);
            }
            slice = SHORTEST_SLICE;
            self.expected = deadline;
            // Links first: a reply that is waiting must be read before a deadline is acted on.
            tokio::select! { biased;
                () = self.links.ready() => {}
                () = self.shared.wake.notified() => {}
                () = &mut timer => armed_for = None,
            }
        }
    }

    fn may_stop(&self) -> bool {
        self.asked_to_stop.is_some_and(|asked| {
            let core = &self.shared.server.borrow().sentinel;
            !core.is_midway_in_a_failover() || self.expected - asked >= SHUTDOWN_PATIENCE
        })
    }

    /// The time. After a stall the links are read first, so that a server which did answer is not taken for silent.
    fn now(&mut self) -> Instant {
        let mut now = clock::now();
        if now - self.expected > STALL {
            let core = &mut self.shared.server.borrow_mut().sentinel;
            self.links.serve_all(core);
            now = clock::now();
        }
        self.expected = now;
        now
    }

    /// Reads the links for a slice, and tells the core if its deadline has come.
    fn take_inputs(&mut self, slice: Duration, deadline: Instant) {
        let mut now = self.now();
        // A busy core ticks by itself and moves its deadline on, so that alone could put this off for ever.
        let end = now + slice;
        let is_due = now >= deadline || now - self.last_timeout >= LONGEST_TICK;
        if is_due {
            self.last_timeout = now;
            self.links.tick();
        }
        while self.links.has_work() && now < end {
            self.links
                .serve_round(&mut self.shared.server.borrow_mut().sentinel);
            now = self.now();
        }
        if is_due {
            let mut server = self.shared.server.borrow_mut();
            self.links.end_silent_handshakes(now, &mut server.sentinel);
            server.handle_timeout(now);
            self.descriptors
                .review(now, &mut self.links, &self.resolver, &mut server);
        }
    }

    fn carry_out_effects(&mut self, slice: Duration) -> ControlFlow<End, Run> {
        let mut now = self.now();
        let end = now + slice;
        while now < end {
            let effect = self.shared.server.borrow_mut().poll_effect(now);
            if let Some(effect) = effect {
                self.carry_out(effect)?;
            } else {
                let task = self.shared.server.borrow_mut().poll_task();
                match task {
                    Some(task) => self.start_task(task),
                    None => return ControlFlow::Continue(Run::Complete),
                }
            }
            now = self.now();
        }
        ControlFlow::Continue(Run::Cut)
    }

    fn carry_out(&mut self, effect: Effect) -> ControlFlow<End> {
        let core = || RefMut::map(self.shared.server.borrow_mut(), |all| &mut all.sentinel);
        match effect {
            Effect::Connect {
                connection,
                address,
            } => {
                self.share_descriptors();
                let server = &mut self.shared.server.borrow_mut();
                self.descriptors
                    .connect(connection, address, &mut self.links, server);
            }
            Effect::Send { connection, bytes } => self.links.send(connection, &bytes, &mut core()),
            Effect::ReadAtTicks { connection } => self.links.read_at_ticks(connection, &mut core()),
            Effect::Close { connection } => self.links.close(connection),

            Effect::Resolve { host } => self.resolve(host),
            Effect::Save(config) => {
                self.last_save = Some(clock::now());
                self.saver.save(&self.shared, *config);
            }
            Effect::Event(event) => {
                log::write(event.level, format_args!("{} {}", event.name, event.text))
            }
            Effect::Log { level, text } => log::write(level, format_args!("{text}")),
            Effect::RunScript { script, argv } => self.scripts.run(&self.shared, script, argv),
            Effect::KillScript { script } => self.scripts.kill(script),
            Effect::Exit { code } => return ControlFlow::Break(End::Crash(code)),
        }
        ControlFlow::Continue(())
    }

    fn start_task(&mut self, task: Task) {
        match task {
            Task::Shutdown => _ = self.asked_to_stop.get_or_insert(self.expected),
            Task::SetLogLevel(level) => log::set_level(level),
            Task::ReleaseMemory => memory::release(),
            Task::SaveAclFile(job) => self
                .acl_file
                .iter()
                .for_each(|file| file.save(&self.shared, job)),
            Task::LoadAclFile(job) => self
                .acl_file
                .iter()
                .for_each(|file| file.load(&self.shared, job)),
        }
    }

    fn resolve(&mut self, host: String) {
        let answer = self.resolver.resolve(&host);
        let shared = Rc::clone(&self.shared);
        self.share_descriptors();
        spawn_local(async move {
            let result = answer.await;
            shared.input(|server, now| server.sentinel.handle_resolved(now, &host, result));
        });
    }

    fn share_descriptors(&mut self) {
        let server = &mut self.shared.server.borrow_mut();
        self.descriptors
            .keep_up(&self.links, &self.resolver, server);
    }
}
