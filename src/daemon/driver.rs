//! The loop that carries out the core's effects and wakes it at its deadlines.
//!
//! The driver is an ordinary task. Once woken, it queues behind every connection that the same poll of the sockets
//! found ready, so they all deliver their input before it asks for effects, and share the writes and the save.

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
use crate::sentinel::{Effect, Instant};

/// How long a run of effects may keep clients and links waiting. If they then take longer, so does the next run,
/// so that busy clients cannot slow a failover by more than half.
const SHORTEST_SLICE: Duration = Duration::from_millis(1);
const LONGEST_SLICE: Duration = Duration::from_millis(50);
/// Being later than this means that the process stood still.
const STALL: Duration = Duration::from_millis(100);
/// A dial costs its time only once its task runs, so a slice ends after this many.
const DIALS_PER_SLICE: usize = 8;
/// The memory that a burst of changes has left free goes back to the system once it has been over for this long.
const CALM: Duration = Duration::from_secs(1);
/// One poll of the sockets reports at most 1,024 of them.
const MAX_POLLS_AFTER_STALL: usize = 16;

/// Why the loop ended.
pub enum End {
    /// `SHUTDOWN`.
    Asked,
    /// A simulated crash, with its exit code.
    Crash(u8),
}

pub struct Driver {
    pub shared: Rc<Shared>,
    pub links: Rc<Links>,
    pub saver: Rc<Saver>,
    pub resolver: Rc<Resolver>,
    pub scripts: Scripts,
    pub descriptors: Descriptors,
    pub acl_file: Option<AclFile>,
    pub last_save: Option<Instant>,
}

impl Driver {
    pub async fn run(mut self) -> End {
        self.share_descriptors();
        let mut timer = pin!(sleep(Duration::ZERO));
        let mut armed_for = None;
        loop {
            if let ControlFlow::Break(end) = self.drain().await {
                return end;
            }
            if self
                .last_save
                .take_if(|&mut at| clock::now() - at > CALM)
                .is_some()
            {
                memory::release();
            }

            self.links.prepare_for_rest();
            let deadline = self.shared.server.borrow().next_deadline();
            if armed_for.replace(deadline) != Some(deadline) {
                timer
                    .as_mut()
                    .reset(tokio::time::Instant::now() + (deadline - clock::now()));
            }
            tokio::select! { biased;

                () = self.shared.wake.notified() => {}
                () = &mut timer => armed_for = None,
            }
            if clock::now() - deadline > STALL {
                self.catch_up().await;
            } else {
                self.links.serve_queue().await;
            }
            let now = clock::now();
            if now >= deadline {
                self.shared.server.borrow_mut().handle_timeout(now);
            }
        }
    }

    /// Lets the links read what arrived during a stall, so that a server which did answer is not taken for silent.
    async fn catch_up(&self) {
        for _ in 0..MAX_POLLS_AFTER_STALL {
            self.links.take_heard();
            yield_now().await;
            self.links.serve_queue().await;
            if !self.links.take_heard() {
                break;
            }
        }
    }

    async fn drain(&mut self) -> ControlFlow<End> {
        let mut slice_end = clock::now() + SHORTEST_SLICE;
        let mut dials = 0;
        loop {
            let now = self.take_turns(&mut slice_end).await;
            let effect = self.shared.server.borrow_mut().poll_effect(now);
            if let Some(effect) = effect {
                if let Effect::Connect { .. } = effect {
                    dials += 1;
                    if dials % DIALS_PER_SLICE == 0 {
                        slice_end = now;
                    }
                }
                self.carry_out(effect)?;
                continue;
            }
            let task = self.shared.server.borrow_mut().poll_task();
            match task {
                Some(task) => self.start_task(task)?,
                None => return ControlFlow::Continue(()),
            }
        }
    }

    /// Lets the other tasks run if the slice is used up. Gives the time.
    async fn take_turns(&self, slice_end: &mut Instant) -> Instant {
        let paused = clock::now();
        if paused < *slice_end {
            return paused;
        }
        if paused - *slice_end > STALL {
            self.catch_up().await;
        } else {
            yield_now().await;
        }
        let others_took = clock::now() - paused;
        if self.links.has_overdue_queue() {
            self.links.serve_queue().await;
        }
        let now = clock::now();
        *slice_end = now + others_took.clamp(SHORTEST_SLICE, LONGEST_SLICE);
        now
    }

    fn carry_out(&mut self, effect: Effect) -> ControlFlow<End> {
        match effect {
            Effect::Connect {
                connection,
                address,
            } => {
                self.share_descriptors();
                self.links.connect(connection, address);
            }
            Effect::Send { connection, bytes } => self.links.send(connection, &bytes),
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

    fn start_task(&mut self, task: Task) -> ControlFlow<End> {
        match task {
            Task::Shutdown => return ControlFlow::Break(End::Asked),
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
        ControlFlow::Continue(())
    }

    fn resolve(&mut self, host: String) {
        let (answer, shared) = (self.resolver.resolve(&host), Rc::clone(&self.shared));
        self.share_descriptors();
        spawn_local(async move {
            let result = answer.await;
            shared.input(|server, now| server.sentinel.handle_resolved(now, &host, result));
        });
    }

    fn share_descriptors(&mut self) {
        if let Some(clients) = self
            .descriptors
            .make_room(self.links.count() + self.resolver.sockets())
        {
            self.shared.server.borrow_mut().limit_clients(clients);
        }
    }
}
