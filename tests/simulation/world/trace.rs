//! A readable account of a run. Nothing is formatted unless it is switched on.

use std::fmt::{Arguments, Write};

use redis_sentinel_rs::resp::Frame;
use redis_sentinel_rs::sentinel::Instant;

use super::actions::Action;
use super::daemon::Observation;
use super::fleet::{Fleet, Process};
use super::network::{NodeId, first_ip, host_name, second_ip};
use super::wire;

/// How much of a trace a failing test prints.
const TAIL: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Off,
    /// Faults, events, log lines, saves, votes and changes of role.
    Decisions,
    /// Also every request and reply of our Sentinels.
    Wire,
}

pub struct Trace {
    detail: Detail,
    start: Instant,
    /// Whether lines are printed as they come, or only the last ones, if the test fails.
    pub live: bool,
    pub lines: Vec<String>,
    /// The last thing said about each server and stock peer.
    states: Vec<String>,
}

impl Trace {
    pub fn new(detail: Detail, start: Instant) -> Self {
        Self {
            detail,
            start,
            live: false,
            lines: Vec::new(),
            states: Vec::new(),
        }
    }

    pub fn heading(&mut self, fleet: &Fleet, text: &str) {
        self.write(fleet, "==", format_args!("{text}"));
    }

    pub fn note(&mut self, fleet: &Fleet, node: NodeId, text: Arguments) {
        self.write(fleet, fleet.label(node), text);
    }

    pub fn action(&mut self, fleet: &Fleet, action: &Action) {
        if self.detail == Detail::Off {
            return;
        }
        let labels = |nodes: &[NodeId]| {
            nodes
                .iter()
                .map(|&node| fleet.label(node))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let text = match action {
            Action::Partition(one, other, cut) => {
                format!("Partition({} | {}, {cut:?})", labels(one), labels(other))
            }
            Action::Mend(one, other) => format!("Mend({} | {})", labels(one), labels(other)),
            Action::Hurry(group, span) => format!("Hurry({}, {span:?})", fleet.groups[*group].name),
            // All others start with the number of a node.
            _ => {
                let text = format!("{action:?}");
                let (name, rest) = text.split_once('(').expect("every action has arguments");
                let (node, rest) = rest.split_at(rest.find([',', ')']).expect("the arguments end"));
                format!(
                    "{name}({}{rest}",
                    fleet.label(node.parse().expect("a node"))
                )
            }
        };
        self.write(fleet, "**", format_args!("{text}"));
    }

    /// `other` is the node at the far end of the connection that it concerns.
    pub fn observation(
        &mut self,
        fleet: &Fleet,
        node: NodeId,
        other: Option<NodeId>,
        observation: &Observation,
    ) {
        let other = other.map_or("nobody", |other| fleet.label(other));
        let all = self.detail == Detail::Wire;
        let text = match observation {
            Observation::Event(event) => format!("{} {}", event.name, event.text),
            Observation::Log(text) => format!("log: {text}"),
            Observation::Script(argv) => format!("runs {}", argv.join(" ")),
            Observation::Saved(worked) => {
                (if *worked { "saved" } else { "failed to save" }).to_owned()
            }
            Observation::Saving(config) => {
                config
                    .masters
                    .iter()
                    .fold("saving".to_owned(), |mut text, master| {
                        let (epoch, vote, peers) =
                            (master.config_epoch, master.leader_epoch, master.peers.len());
                        _ = write!(
                            text,
                            " [{} epoch {epoch}, voted in {vote}, {peers} peers]",
                            master.address
                        );
                        text
                    })
            }
            Observation::Sent(connection, bytes) => {
                let shown = wire::requests(bytes).filter(|request| {
                    all || request.role_change().is_some()
                        || request.word(1).ends_with(b"PAUSE")
                        || request.word(5).len() > 1
                });
                let shown: Vec<_> = shown.map(|request| show_bytes(request.bytes)).collect();
                if shown.is_empty() {
                    return;
                }
                format!("-> {other} #{}: {}", connection.0, shown.join("; "))
            }
            Observation::Heard(connection, reply) if all => {
                format!("<- {other} #{}: {}", connection.0, show(reply))
            }
            Observation::Asked(_, bytes) if all => {
                format!("asked by {other}: {}", show_bytes(bytes))
            }
            Observation::Answered(_, bytes) if all => {
                format!("answers {other}: {}", show_bytes(bytes))
            }
            Observation::Dialled(connection, ip) if all => format!("dials {ip} #{}", connection.0),
            Observation::Lost(connection) if all => format!("closed {other} #{}", connection.0),
            _ => return,
        };
        self.note(fleet, node, format_args!("{text}"));
    }

    /// Notes a change in a server or a stock peer.
    pub fn state(&mut self, fleet: &Fleet, node: NodeId) {
        let state = match &fleet.nodes[node].process {
            Process::Server(server) => match server.follows() {
                Some(master) => format!(
                    "follows {master}, link {}",
                    if server.is_in_sync() { "up" } else { "down" }
                ),
                None => "is a master".to_owned(),
            },
            Process::Stock(stock) => {
                (0..fleet.groups.len()).fold("(stock)".to_owned(), |mut text, group| {
                    let (master, epoch) = stock.view(group);
                    let acting = if stock.is_failing_over(group) {
                        ", failing over"
                    } else {
                        ""
                    };
                    _ = write!(text, " [{master} epoch {epoch}{acting}]");
                    text
                })
            }
            _ => return,
        };
        self.states.resize(fleet.nodes.len(), String::new());
        if self.states[node] != state {
            match &fleet.nodes[node].process {
                Process::Server(server) => self.note(
                    fleet,
                    node,
                    format_args!("{state}, {} keys", server.keys.len()),
                ),
                _ => self.note(fleet, node, format_args!("{state}")),
            }
            self.states[node] = state;
        }
    }

    pub fn is_on(&self) -> bool {
        self.detail != Detail::Off
    }

    fn write(&mut self, fleet: &Fleet, who: &str, text: Arguments) {
        if self.is_on() {
            let time = (fleet.net.now - self.start).as_secs_f64();
            let line = format!(
                "{time:10.4} {who:3} {}",
                with_labels(fleet, text.to_string())
            );
            if self.live {
                println!("{line}")
            } else {
                self.lines.push(line)
            }
        }
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        if std::thread::panicking() && !self.lines.is_empty() {
            println!(
                "{}",
                self.lines[self.lines.len().saturating_sub(TAIL)..].join("\n")
            );
        }
    }
}

/// Puts the labels of nodes in place of their addresses and ids. A second address gets a prime.
pub fn with_labels(fleet: &Fleet, mut text: String) -> String {
    for (node, entry) in fleet.nodes.iter().enumerate() {
        let (label, port) = (&entry.label, fleet.address(node).port);
        for (host, prime) in [
            (first_ip(node).to_string(), ""),
            (host_name(node), ""),
            (second_ip(node).to_string(), "'"),
        ] {
            if text.contains(&host) {
                for separator in [':', ' ', ','] {
                    text = text.replace(
                        &format!("{host}{separator}{port}"),
                        &format!("{label}{prime}"),
                    );
                }
            }
        }
        if let Some(id) = fleet.id(node) {
            text = text.replace(id.as_str(), &format!("id-{label}"));
        }
    }
    text
}

fn show_bytes(bytes: &[u8]) -> String {
    wire::replies(bytes.to_vec().into())
        .map(|frame| show(&frame))
        .collect::<Vec<_>>()
        .join("; ")
}

fn show(frame: &Frame) -> String {
    match frame {
        Frame::SimpleString(text) | Frame::BulkString(text) => {
            String::from_utf8_lossy(text).replace("\r\n", " ")
        }
        Frame::Error(text) => format!("-{}", text.escape_debug()),
        Frame::Integer(number) => number.to_string(),
        Frame::Array(parts) => parts.iter().map(show).collect::<Vec<_>>().join(" "),
        Frame::Null => "nil".to_owned(),
    }
}
