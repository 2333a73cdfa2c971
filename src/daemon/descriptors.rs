//! Shares the open-file limit between links and clients. Links come first: they are what monitoring needs.

use super::process;

/// Listeners, files, scripts, and clients that are being turned away.
const FOR_THE_PROCESS: usize = 96;
/// Peers are clients too, so some room is kept however many links there are.
const FEWEST_CLIENTS: usize = 16;
const FEWEST_SPARE_LINKS: usize = 32;

pub struct Descriptors {
    /// `maxclients`.
    wanted_clients: usize,
    /// How many links there can be before the shares are worked out again. It only grows.
    link_room: usize,
}

impl Descriptors {
    pub fn new(wanted_clients: usize) -> Self {
        Self {
            wanted_clients,
            link_room: 0,
        }
    }

    /// Raises the limit if this many links and name look-ups need it. Then says how many clients there is room for.
    pub fn make_room(&mut self, links: usize) -> Option<usize> {
        if links < self.link_room {
            return None;
        }
        self.link_room = links + (links / 4).max(FEWEST_SPARE_LINKS);
        let wanted = FOR_THE_PROCESS + self.link_room + self.wanted_clients;
        let limit =
            usize::try_from(process::raise_open_file_limit(wanted as u64)).unwrap_or(usize::MAX);
        let clients = self.client_room(limit);
        if limit < wanted {
            tracing::warn!(
                "The open-file limit of {limit} leaves room for {clients} clients beside {} links to servers and \
                 peers. Raise it to {wanted} or more (ulimit -n, or LimitNOFILE in systemd), or lower maxclients.",
                self.link_room
            );
        }
        Some(clients)
    }

    fn client_room(&self, limit: usize) -> usize {
        limit
            .saturating_sub(FOR_THE_PROCESS + self.link_room)
            .max(FEWEST_CLIENTS)
            .min(self.wanted_clients)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_get_what_links_leave() {
        let room = |wanted_clients, link_room, limit| {
            Descriptors {
                wanted_clients,
                link_room,
            }
            .client_room(limit)
        };
        assert_eq!(room(100, 500, 1024), 100);
        assert_eq!(room(10_000, 500, 1024), 1024 - 500 - FOR_THE_PROCESS);
        assert_eq!(room(10_000, 5000, 1024), FEWEST_CLIENTS);
        assert_eq!(room(2, 5000, 1024), 2);
    }
}
