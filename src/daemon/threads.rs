//! Blocking work, kept off the event loop.
//!
//! There is no common pool, so one kind of work cannot use up the threads of another. No thread is ever joined,
//! so one that hangs does not hold up the exit.

use std::io;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tokio::sync::oneshot;

/// Runs the job on a thread that ends with it.
pub async fn on_new_thread<T: Send + 'static>(
    name: &str,
    job: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let (sender, result) = oneshot::channel();
    thread::Builder::new()
        .name(name.into())
        .spawn(move || drop(sender.send(job())))?;
    result.await.map_err(|_| thread_ended())
}

type Job<State> = Box<dyn FnOnce(&mut State) + Send>;

/// A thread that owns some state and runs jobs on it, in order. Its callers bound the queue.
pub struct Worker<State> {
    jobs: mpsc::Sender<Job<State>>,
}

impl<State: Send + 'static> Worker<State> {
    pub fn start(name: &str, mut state: State) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<Job<State>>();
        thread::Builder::new()
            .name(name.into())
            .spawn(move || queue.into_iter().for_each(|job| job(&mut state)))?;
        Ok(Self { jobs })
    }

    /// Queues the job at once, whether or not its result is awaited.
    pub fn run<T, F>(&self, job: F) -> impl Future<Output = io::Result<T>> + use<State, T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut State) -> T + Send + 'static,
    {
        let (sender, result) = oneshot::channel();
        // A job that cannot be queued is dropped with its sender, which the result reports.
        drop(
            self.jobs
                .send(Box::new(move |state| drop(sender.send(job(state))))),
        );
        async { result.await.map_err(|_| thread_ended()) }
    }

    /// As [`Self::run`], but blocks, for at most `limit`.
    pub fn run_within<T: Send + 'static>(
        &self,
        limit: Duration,
        job: impl FnOnce(&mut State) -> T + Send + 'static,
    ) -> io::Result<T> {
        let (sender, result) = mpsc::channel();
        drop(
            self.jobs
                .send(Box::new(move |state| drop(sender.send(job(state))))),
        );
        result.recv_timeout(limit).map_err(|_| {
            io::Error::new(
                io::ErrorKind::TimedOut,
                format!("no result within {limit:?}"),
            )
        })
    }
}

fn thread_ended() -> io::Error {
    io::Error::other("the thread ended without a result")
}
