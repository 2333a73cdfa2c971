//! A bound on the memory of all clients together, each of which may be within its own limits.

use std::cmp::Reverse;
use std::time::Duration;

use super::subscriptions::Name;
use crate::commands::{Client, Server, Task};
use crate::config::LogLevel;
use crate::sentinel::Instant;

/// About what a connection costs before it has any buffer.
pub(in crate::commands) const CLIENT_BYTES: usize = 1024;
/// The clients are counted again when they may have grown by the limit divided by this.
const COUNTS_PER_LIMIT: usize = 16;
/// Less free memory than this is not worth returning to the system.
const LEAST_RELEASED_BYTES: usize = 1 << 20;
const RELEASE_PERIOD: Duration = Duration::from_secs(5);

/// Counting takes a pass over all clients, so between counts there is only an estimate.
#[derive(Default)]
pub(in crate::commands) struct ClientMemory {
    counted: usize,
    /// The bytes that went into buffers since the count. Most have left them again.
    growth: usize,
    /// The highest estimate since memory was last released.
    peak: usize,
    next_release: Instant,
}

impl Client {
    fn memory(&self) -> usize {
        let input = self.input.as_ref();
        let prefixes = self.tracking.iter().flat_map(|tracking| &tracking.prefixes);
        CLIENT_BYTES
            + self.outbox.capacity()
            + input.map_or(0, |input| input.bytes.capacity() + input.parser.capacity())
            + self.subscription_count() * 4 * size_of::<Name>()
            + prefixes.map(Vec::len).sum::<usize>()
    }
}

impl Server {
    pub(in crate::commands) fn note_client_growth(&mut self, bytes: usize) {
        let growth = &mut self.client_memory.growth;
        *growth = growth.saturating_add(bytes);
        if *growth > self.settings.client_memory_limit / COUNTS_PER_LIMIT {
            self.count_and_evict();
        }
    }

    /// Asks for memory to go back to the system once clients have let go of much.
    pub(in crate::commands) fn review_client_memory(&mut self, now: Instant) {
        self.count_and_evict();
        let memory = &mut self.client_memory;
        if memory.peak.saturating_sub(memory.counted) >= LEAST_RELEASED_BYTES
            && now >= memory.next_release
        {
            memory.peak = memory.counted;
            memory.next_release = now + RELEASE_PERIOD;
            self.clients.shrink_to(2 * self.clients.len());
            self.spare_output = Vec::new();
            self.tasks.push_back(Task::ReleaseMemory);
        }
    }

    /// Closes the clients that hold the most, until the rest fit.
    fn count_and_evict(&mut self) {
        let memory = &mut self.client_memory;
        let estimate = memory
            .counted
            .saturating_add(std::mem::take(&mut memory.growth));
        memory.counted = self.clients.values().map(|client| client.memory()).sum();
        memory.peak = memory.peak.max(estimate).max(memory.counted);
        if memory.counted <= self.settings.client_memory_limit {
            return;
        }
        let candidates = self.clients.values().filter(|client| !client.no_evict);
        let mut candidates: Vec<_> = candidates
            .map(|client| (Reverse(client.memory()), client.id))
            .collect();
        candidates.sort_unstable();
        let exempt = memory.counted - candidates.iter().map(|(size, _)| size.0).sum::<usize>();
        for (Reverse(size), id) in candidates {
            // What exempt clients hold must not cost all the others their connections.
            if self.client_memory.counted - exempt <= self.settings.client_memory_limit {
                break;
            }
            self.client_memory.counted -= size;
            self.stats.evicted_clients += 1;
            self.drop_client(
                id,
                LogLevel::Warning,
                "all clients together passed maxmemory-clients, and it held the most",
            );
        }
    }
}
