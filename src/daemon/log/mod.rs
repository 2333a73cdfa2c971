//! The log. A caller only queues a line; a thread of the log's own formats and writes it.
//!
//! `tracing`'s levels stand for stock's: `error!` and `warn!` for warning, `info!` for notice, `debug!` for verbose
//! and `trace!` for debug.

mod format;
mod output;
mod queue;

use std::fmt::{self, Write};
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, SystemTime};

use anyhow::Context as _;
use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::config::{Loaded, LogLevel, LogSettings};
use format::{Message, Record};
use output::Output;
use queue::Queue;

/// How long an exit waits for a log that is stuck, as on a pipe that nobody reads.
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);

/// During a burst the log's thread lets lines gather, so that it is woken, and opens the file, less often.
const BURST_LINES: usize = 8;
const BURST_PAUSE: Duration = Duration::from_millis(10);

static THRESHOLD: AtomicU8 = AtomicU8::new(LogLevel::Notice as u8);
static QUEUE: Queue = Queue::new();

/// Flushes the log when dropped.
#[must_use]
pub struct Guard(());

impl Drop for Guard {
    fn drop(&mut self) {
        flush();
    }
}

/// Starts the log, once in a process and after any fork.
pub fn init(settings: &LogSettings) -> anyhow::Result<Guard> {
    let mut output = Output::open(settings)?;
    set_level(settings.level);
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(QueueLayer))?;
    std::thread::Builder::new()
        .name("log".into())
        .spawn(move || {
            loop {
                QUEUE.drain(|records, dropped| {
                    let is_burst = records.len() >= BURST_LINES;
                    output.write(records, dropped);
                    if is_burst {
                        std::thread::sleep(BURST_PAUSE);
                    }
                });
            }
        })
        .context("cannot start the log's thread")?;
    let report_on_stderr = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_on_stderr(panic);
        write(LogLevel::Warning, format_args!("Internal error: {panic}"));
        flush();
    }));
    Ok(Guard(()))
}

/// Waits until every line so far is written.
pub fn flush() {
    QUEUE.wait_until_empty(FLUSH_PATIENCE);
}

pub fn level() -> LogLevel {
    let threshold = THRESHOLD.load(Ordering::Relaxed);
    let mut levels = LogLevel::ALL.into_iter();
    levels
        .find(|&level| level as u8 == threshold)
        .unwrap_or_default()
}

pub fn set_level(level: LogLevel) {
    THRESHOLD.store(level as u8, Ordering::Relaxed);
}

fn is_wanted(level: LogLevel) -> bool {
    level != LogLevel::Nothing && level as u8 >= THRESHOLD.load(Ordering::Relaxed)
}

/// Logs a line whose level is known only at run time.
pub fn write(level: LogLevel, text: fmt::Arguments<'_>) {
    if is_wanted(level) {
        let mut message = Message::roomy();
        // An error only says that the message was cut short.
        let _ = message.write_fmt(text);
        enqueue(level, message);
    }
}

fn enqueue(level: LogLevel, message: Message) {
    QUEUE.push(Record {
        time: SystemTime::now(),
        level,
        message,
    });
}

/// Logs what loading had to say about a configuration that it accepted.
pub fn report_config(loaded: &Loaded) {
    for warning in &loaded.warnings {
        tracing::warn!("{warning}");
    }
    if !loaded.ignored.is_empty() {
        let names = loaded.ignored.join(", ");
        tracing::info!("Ignoring directives that mean nothing to this Sentinel: {names}");
    }
}

struct QueueLayer;

fn level_of(metadata: &Metadata<'_>) -> LogLevel {
    match *metadata.level() {
        Level::TRACE => LogLevel::Debug,
        Level::DEBUG => LogLevel::Verbose,
        Level::INFO => LogLevel::Notice,
        _ => LogLevel::Warning,
    }
}

impl<S: Subscriber> Layer<S> for QueueLayer {
    /// The level can change, so no answer may be cached.
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        is_wanted(level_of(metadata))
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = Message::default();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            // An error only says that the message was cut short.
            let _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(message, " {name}={value:?}"),
            };
        });
        enqueue(level_of(event.metadata()), message);
    }
}
