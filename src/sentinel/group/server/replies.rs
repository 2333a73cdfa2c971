//! What a server's connections bring: their opening, their replies and their end.

use std::net::IpAddr;
use std::time::Duration;

use super::info_cache::InfoCache;
use super::report::Report;
use super::{HELLO_CHANNEL, Server};
use crate::config::LogLevel;
use crate::resp::Frame;
use crate::sentinel::context::{ConnectionId, Context, Effect, Instant, Purpose, millis};
use crate::sentinel::link::{
    Channel, Dialect, Ending, Request, bulk_of, error_of, is_passing, is_pong,
    quoted_without_arguments,
};

/// What a reply means for the master that the server belongs to.
pub enum News {
    Report(Box<Report>),
    /// The offset that it has reached as a master.
    Offset(u64),
    /// What became of a `CLIENT PAUSE` for that `length`.
    Paused {
        sent: Instant,
        length: Duration,
        refusal: Option<String>,
    },
    Unpaused,
}

impl Server {
    pub fn connected(
        &mut self,
        cx: &mut Context,
        purpose: Purpose,
        id: ConnectionId,
        local_ip: IpAddr,
        dialect: Dialect<'_>,
    ) {
        match purpose {
            Purpose::Commands if self.link.connected(cx, id, local_ip) => {
                self.introduced = false;
                self.refuses_role = false;
                self.last_hello = None;
                self.role_changes.connection_lost();
                dialect.greet(cx, &mut self.link.commands, "cmd");
                // Ahead of the PING, so that a restart is known before its first PONG.
                self.last_info = Some(cx.now);
                self.link
                    .commands
                    .send(cx, Request::Info, &[dialect.word("INFO")]);
            }
            Purpose::Hellos if self.hellos.connected(cx, id, local_ip).is_some() => {
                dialect.greet(cx, &mut self.hellos, "pubsub");
                let words = [dialect.word("SUBSCRIBE"), HELLO_CHANNEL];
                self.hellos.send(cx, Request::Subscribe, &words);
            }
            Purpose::Publishing => {
                if let Some(channel) = &mut self.publisher {
                    channel.connected(cx, id, local_ip);
                    dialect.greet(cx, channel, "hello");
                }
            }
            _ => {}
        }
    }

    pub fn closed(
        &mut self,
        cx: &mut Context,
        purpose: Purpose,
        id: ConnectionId,
        ending: Ending<'_>,
    ) {
        match purpose {
            Purpose::Commands => self.link.closed(cx, id, ending),
            Purpose::Hellos => {
                self.hellos.closed(cx.now, id, ending.is_an_answer);
                self.subscribed &= self.hellos.is_open();
            }
            Purpose::Publishing => self
                .publisher
                .iter_mut()
                .for_each(|it| it.closed(cx.now, id, ending.is_an_answer)),
        }
    }

    /// Takes a frame from the subscription. Returns the hello in it, if it is one.
    pub fn hello_in<'a>(&mut self, cx: &mut Context, frame: &'a Frame) -> Option<&'a [u8]> {
        let request = self.hellos.heard(cx.now).map(|pending| pending.request);
        match (request, frame) {
            (Some(Request::Subscribe), _) => {
                let what = "SUBSCRIBE to the hello channel";
                self.link.note_outcome(cx, Request::Subscribe, what, frame);
                self.subscribed = error_of(frame).is_none();
                if let Some(connection) = self.hellos.id().filter(|_| self.subscribed) {
                    // Whoever subscribed before us hears this one, and we hear whoever comes after.
                    self.announce_soon();
                    // Hellos are most of what arrives, and an urgent one also comes straight from the peer.
                    cx.effects.push_back(Effect::ReadAtTicks { connection });
                } else {
                    self.unsubscribe(cx);
                }
                None
            }
            (None, Frame::Array(parts)) => match parts.as_slice() {
                [kind, _, payload] if bulk_of(kind) == Some(b"message") => bulk_of(payload),
                _ => None,
            },
            _ => None,
        }
    }

    pub fn replied(
        &mut self,
        cx: &mut Context,
        purpose: Purpose,
        reply: &Frame,
        dialect: Dialect<'_>,
    ) -> Option<News> {
        let pending = match purpose {
            Purpose::Publishing => self.publisher.as_mut()?.heard(cx.now)?,
            _ => self.link.replied(cx, reply)?,
        };
        match pending.request {
            Request::Ping => self.booting &= !is_pong(reply),
            Request::Hello => {
                self.link
                    .note_outcome(cx, Request::Hello, "PUBLISH on the hello channel", reply)
            }
            Request::RoleChange(part) => self.role_change_answered(cx, part, reply),
            Request::Pause { millis: length } => {
                return Some(News::Paused {
                    sent: pending.sent,
                    length: millis(length.into()),
                    refusal: error_of(reply).map(str::to_owned),
                });
            }
            Request::Unpause => {
                if let Some(words) = error_of(reply).map(quoted_without_arguments) {
                    let address = self.address(cx);
                    let refusal = "refused CLIENT UNPAUSE, so its pause has to run out";
                    cx.log(LogLevel::Warning, format!("{address} {refusal}: {words}"));
                }
                return Some(News::Unpaused);
            }
            Request::Role => return self.role_answered(cx, reply, dialect),
            Request::Probe(probe) => self.probe_answered(probe, reply),
            Request::Info => {
                self.introduced = true;
                self.link.note_outcome(cx, Request::Info, "INFO", reply);
                if let Some(text) = bulk_of(reply)
                    && let Some(report) = Report::parse(text, pending.sent, cx.now)
                    && self.report.as_ref().map(|known| known.requested) <= Some(report.requested)
                {
                    self.info_cache = Some(InfoCache::new(text, &mut cx.info_sample));
                    return Some(News::Report(Box::new(report)));
                }
            }
            _ => {}
        }
        None
    }

    fn role_answered(
        &mut self,
        cx: &mut Context,
        reply: &Frame,
        dialect: Dialect<'_>,
    ) -> Option<News> {
        self.refuses_role = error_of(reply).is_some_and(|error| !is_passing(error));
        let Frame::Array(role) = reply else {
            return None;
        };
        if self.report.as_ref()?.is_outdated_by(role) {
            self.ask_for_report(cx, dialect);
            return None;
        }
        match role[..] {
            [_, Frame::Integer(offset), _] => offset.try_into().ok().map(News::Offset),
            _ => None,
        }
    }

    /// Closes every connection. They are dialled again at once if the server is still watched.
    pub fn reconnect(&mut self, cx: &mut Context) {
        self.link.reconnect(cx);
        self.unsubscribe(cx);
        self.hellos = Channel::default();
        self.close_publisher(cx);
    }
}
