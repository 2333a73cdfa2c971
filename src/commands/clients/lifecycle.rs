//! Admits clients, hands out their output, and lets them go.

use std::net::IpAddr;
use std::task::Waker;
use std::time::Duration;

use super::Wait;
use super::eviction::CLIENT_BYTES;
use crate::acl::User;
use crate::commands::{Client, ClientId, Origin, Server};
use crate::config::LogLevel;
use crate::sentinel::Instant;

/// While a client has this much unsent output, its further requests are neither read nor executed.
pub(in crate::commands) const OUTPUT_HIGH_WATER: usize = 64 * 1024;
/// How much is read ahead from a client that `CLIENT PAUSE` holds back.
const MAX_PAUSED_INPUT_BYTES: usize = 64 * 1024;
/// How long a client that is being closed may go without reading its last replies.
pub(in crate::commands) const MAX_CLOSING_TIME: Duration = Duration::from_secs(10);
/// A larger output buffer is freed rather than kept for the next client.
const MAX_SPARE_BYTES: usize = 2 * 1024 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    TooManyClients,
    ProtectedMode,
}

impl Refusal {
    /// What to send before closing.
    pub fn reply(self) -> &'static [u8] {
        match self {
            Self::TooManyClients => b"-ERR max number of clients reached\r\n",
            Self::ProtectedMode => {
                b"-DENIED Redis is running in protected mode: the default user has no password, so only \
                  connections from this machine are accepted. Set a password with 'requirepass' or an ACL user, \
                  or set 'protected-mode no' in the config file, and restart.\r\n"
            }
        }
    }
}

/// What a client needs next, besides having its output sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientState {
    /// More input.
    Reading,
    /// Another call of [`Server::receive`], with no bytes, after others have had their turn.
    Backlogged,
    /// Nothing, until its output has been taken or its waker is called.
    Waiting,
    /// Its connection closed, and [`Server::disconnect`].
    Closed,
}

impl Server {
    pub fn connect(&mut self, now: Instant, origin: Origin) -> Result<ClientId, Refusal> {
        let id = ClientId(self.last_client_id.0 + 1);
        match self.refusal(&origin) {
            None => self.stats.connections += 1,
            Some(Refusal::TooManyClients) if self.make_room_for_trial(&origin, now) => {
                self.peer_places.begin_trial(id);
            }
            Some(refusal) => {
                self.stats.rejected_connections += 1;
                return Err(refusal);
            }
        }
        self.last_client_id = id;
        let client = Client::new(
            id,
            origin,
            self.default_user.clone(),
            self.acl.default_is_open(),
            now,
        );
        self.clients.insert(id, Box::new(client));
        self.note_client_growth(CLIENT_BYTES);
        Ok(id)
    }

    /// Whether protected mode turns this address away.
    pub fn is_protected_from(&self, ip: IpAddr) -> bool {
        self.settings.protected_mode
            && self.acl.default_has_no_password()
            && !ip.to_canonical().is_loopback()
    }

    /// The clients that count towards `maxclients`.
    fn ordinary_clients(&self) -> usize {
        self.clients.len() - self.peer_places.count()
    }

    fn refusal(&self, origin: &Origin) -> Option<Refusal> {
        if self.ordinary_clients() >= self.settings.max_clients {
            Some(Refusal::TooManyClients)
        } else if origin
            .peer_ip()
            .is_some_and(|ip| self.is_protected_from(ip))
        {
            Some(Refusal::ProtectedMode)
        } else {
            None
        }
    }

    /// Logs the client in as the first of these names that is an enabled user, if any is.
    pub fn log_in_by_certificate(&mut self, id: ClientId, names: &[Vec<u8>]) {
        let name = names
            .iter()
            .find(|name| self.acl.user(name).is_some_and(User::is_enabled));
        if let Some((client, name)) = self.clients.get_mut(&id).zip(name) {
            client.user = String::from_utf8_lossy(name).into();
            client.authenticated = true;
        }
    }

    /// Sets how many clients there may be. Any beyond that are closed: those idle the longest, and subscribers,
    /// who are idle by nature, last.
    pub fn limit_clients(&mut self, limit: usize) {
        self.settings.max_clients = limit;
        let excess = self.ordinary_clients().saturating_sub(limit);
        if excess == 0 {
            return;
        }
        let by_need = |client: &Client| (client.is_subscriber(), client.last_active, client.id);
        let mut clients: Vec<_> = self
            .clients
            .values()
            .filter(|client| !self.peer_places.holds(client.id))
            .map(|client| by_need(client))
            .collect();
        clients.sort_unstable();
        clients
            .into_iter()
            .take(excess)
            .for_each(|(_, _, id)| self.disconnect(id));
        let text = format!(
            "Closed {excess} idle clients: links to servers and peers need their descriptors."
        );
        self.sentinel.log(LogLevel::Warning, text);
    }

    pub fn client_state(&self, id: ClientId) -> ClientState {
        let Some(client) = self.clients.get(&id) else {
            return ClientState::Closed;
        };
        let unsent = client.outbox.len();
        match client.wait {
            Some(Wait::Job { .. }) => ClientState::Waiting,
            _ if client.closing_since.is_some() && unsent == 0 => ClientState::Closed,
            _ if client.closing_since.is_some() || unsent >= OUTPUT_HIGH_WATER => {
                ClientState::Waiting
            }
            // Reading on is the only way to notice that a paused client has left.
            Some(Wait::Pause) if client.input_len() < MAX_PAUSED_INPUT_BYTES => {
                ClientState::Reading
            }
            Some(Wait::Pause) => ClientState::Waiting,
            Some(Wait::Yielded) if client.input.is_some() => ClientState::Backlogged,
            Some(Wait::Yielded) | None => ClientState::Reading,
        }
    }

    /// The waker is called once, when something other than the client's own input changes its state or output.
    pub fn set_waker(&mut self, id: ClientId, waker: &Waker) {
        match self.clients.get_mut(&id).map(|client| &mut client.waker) {
            Some(Some(known)) => known.clone_from(waker),
            Some(unset) => *unset = Some(waker.clone()),
            None => {}
        }
    }

    /// The bytes that may be sent now.
    pub fn output(&self, id: ClientId) -> &[u8] {
        self.clients
            .get(&id)
            .map_or(&[], |client| client.outbox.sendable())
    }

    pub fn consume_output(&mut self, id: ClientId, now: Instant, count: usize) {
        let Some(client) = self.clients.get_mut(&id) else {
            return;
        };
        self.stats.writes += 1;
        self.stats.total.bytes_out += count as u64;
        client.bytes_out += count as u64;
        client.last_active = now;
        let freed = client.outbox.consume(count);
        self.keep_spare(freed);
    }

    pub(in crate::commands) fn keep_spare(&mut self, freed: Option<Vec<u8>>) {
        let worth_keeping = self.spare_output.capacity() + 1..=MAX_SPARE_BYTES;
        if let Some(buffer) = freed.filter(|buffer| worth_keeping.contains(&buffer.capacity())) {
            self.spare_output = buffer;
        }
    }

    /// The client will send no more. It still gets the replies that it is owed.
    pub fn end_input(&mut self, id: ClientId, now: Instant) {
        if let Some(client) = self.clients.get_mut(&id) {
            client.close_after_reply(now);
        }
    }

    /// Forgets a client at once, with whatever it had not been sent.
    pub fn disconnect(&mut self, id: ClientId) {
        if let Some(mut client) = self.clients.remove(&id) {
            self.subscriptions.remove_client(&client);
            self.peer_places.release(id);
            client.wake();
        }
    }

    /// Closes the chosen clients and counts them. One that waits for a job gets that reply first.
    pub fn close_clients(&mut self, chosen: impl Fn(&Client) -> bool) -> usize {
        let ids: Vec<_> = self
            .clients
            .values()
            .filter(|client| chosen(client))
            .map(|client| client.id)
            .collect();
        for &id in &ids {
            match self.clients.get_mut(&id) {
                Some(client) if matches!(client.wait, Some(Wait::Job { .. })) => {
                    client.close_after_reply(client.last_active);
                }
                _ => self.disconnect(id),
            }
        }
        ids.len()
    }

    pub(in crate::commands) fn drop_slow_reader(&mut self, id: ClientId) {
        self.stats.output_limit_disconnections += 1;
        self.drop_client(
            id,
            LogLevel::Warning,
            "its unread replies passed client-output-buffer-limit",
        );
    }

    pub(in crate::commands) fn drop_client(&mut self, id: ClientId, level: LogLevel, reason: &str) {
        if let Some(client) = self.clients.get(&id) {
            let peer = client.origin.peer();
            let name = &client.name;
            self.sentinel.log(
                level,
                format!(
                    "Closing client id={} addr={peer} name={name}: {reason}.",
                    id.0
                ),
            );
        }
        self.disconnect(id);
    }

    pub(in crate::commands) fn sweep_clients(&mut self, now: Instant) {
        self.end_overdue_trials(now);
        let mut slow = Vec::new();
        let mut idle = Vec::new();
        for client in self.clients.values_mut() {
            let patience = match client.closing_since {
                _ if client.is_blocked() || client.outbox.is_holding() => None,
                Some(_) => Some(MAX_CLOSING_TIME),
                None => self
                    .settings
                    .idle_timeout
                    .filter(|_| !client.is_subscriber()),
            };
            let limit = self.settings.output_limit(client);
            if client.outbox.breaks(limit, now) {
                slow.push(client.id);
            } else if patience.is_some_and(|patience| now - client.last_active > patience) {
                idle.push(client.id);
            }
        }
        slow.into_iter().for_each(|id| self.drop_slow_reader(id));
        idle.into_iter().for_each(|id| {
            self.drop_client(id, LogLevel::Verbose, "it has been idle for too long")
        });
    }
}
