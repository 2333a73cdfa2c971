//! The text of a `sentinel` line, read and written.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::arguments::{self, Parsed, exactly, flag, shown, text};
use super::entry::{Entry, Place};
use super::words::{Word, push_word};
use super::{Appointment, Epoch, RunId, check_master_name, is_valid_host};

const OWN: &[&str] = &[
    "myid",
    "current-epoch",
    "announce-ip",
    "announce-port",
    "resolve-hostnames",
    "announce-hostnames",
    "deny-scripts-reconfig",
    "sentinel-user",
    "sentinel-pass",
];

/// The directives whose first value is a master's name.
const PER_MASTER: &[&str] = &[
    "monitor",
    "known-replica",
    "known-sentinel",
    "config-epoch",
    "leader-epoch",
    "down-after-milliseconds",
    "failover-timeout",
    "parallel-syncs",
    "auth-user",
    "auth-pass",
    "notification-script",
    "client-reconfig-script",
    "master-reboot-down-after-period",
    "rename-command",
    "restart-guard",
    "forget-after",
    "crash-down-after",
    "fence-after",
    "min-replicas-to-failover",
    "appointment",
];

/// Spellings that are read but not written, as some stock versions refuse or duplicate them.
const ALIASES: &[(&str, &str)] = &[
    ("known-slave", "known-replica"),
    (
        "primary-reboot-down-after-period",
        "master-reboot-down-after-period",
    ),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    PER_MASTER.iter().chain(OWN).copied()
}

/// The usual spelling of the word after `sentinel`, if it names a statement.
pub(super) fn name_of(word: &[u8]) -> Option<&'static str> {
    let is = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
    let alias = || ALIASES.iter().find(|(alias, _)| is(alias));
    names().find(|name| is(name)).or_else(|| Some(alias()?.1))
}

pub(super) fn is_usual_spelling(word: &[u8]) -> bool {
    let mut aliases = ALIASES.iter();
    !aliases.any(|(alias, _)| word.eq_ignore_ascii_case(alias.as_bytes()))
}

pub(super) struct Statement<'a> {
    /// `None` for an entry about this Sentinel.
    pub master: Option<&'a str>,
    pub entry: Entry<'a>,
    /// A clause about a value that loads, but perhaps not as the user meant it.
    pub doubt: Option<String>,
}

impl<'a> Statement<'a> {
    /// Reads the values of the statement that [`name_of`] called `name`.
    pub fn parse(name: &str, values: &'a [Word<'_>]) -> Parsed<Self> {
        let mut reader = Reader { doubt: None };
        let (master, entry) = if OWN.contains(&name) {
            let [value] = exactly(values, "one value")?;
            (None, reader.own_entry(name, value)?)
        } else {
            let (master, entry) = reader.master_entry(name, values)?;
            let master = check_master_name(master).map_err(|why| format!("is refused: {why}"))?;
            (Some(master), entry)
        };
        Ok(Self {
            master,
            entry,
            doubt: reader.doubt,
        })
    }

    /// Reads a whole line, if it is a valid statement.
    pub fn from_line(words: &'a [Word<'_>]) -> Option<Self> {
        match words {
            [first, name, values @ ..] if first.eq_ignore_ascii_case(b"sentinel") => {
                Self::parse(name_of(name)?, values).ok()
            }
            _ => None,
        }
    }
}

struct Reader {
    doubt: Option<String>,
}

impl Reader {
    fn own_entry<'a>(&mut self, name: &str, value: &'a [u8]) -> Parsed<Entry<'a>> {
        Ok(match name {
            "myid" => Entry::Id(
                RunId::parse(value).ok_or("takes 40 characters, with no commas or quotes")?,
            ),
            "current-epoch" => Entry::CurrentEpoch(self.epoch(value)?),
            "announce-ip" => {
                let host = text(value)?;
                if !host.is_empty() && !is_valid_host(host) {
                    self.doubt = Some(format!("has {}, which is no address", shown(value)));
                }
                Entry::AnnounceIp(host)
            }
            "announce-port" => Entry::AnnouncePort(self.number(value, 0..=u16::MAX)?),
            "resolve-hostnames" => Entry::ResolveHostnames(flag(value)?),
            "announce-hostnames" => Entry::AnnounceHostnames(flag(value)?),
            "deny-scripts-reconfig" => Entry::DenyScriptsReconfig(flag(value)?),
            "sentinel-user" => Entry::PeerUser(text(value)?),
            "sentinel-pass" => Entry::PeerPassword(value),
            _ => return Err("is unknown".into()),
        })
    }

    fn master_entry<'a>(
        &mut self,
        name: &str,
        values: &'a [Word<'_>],
    ) -> Parsed<(&'a [u8], Entry<'a>)> {
        Ok(match name {
            "monitor" => {
                let [master, host, port, quorum] = exactly(values, "NAME HOST PORT QUORUM")?;
                let quorum = self.number(quorum, 1..=u32::MAX)?;
                (master, Entry::Monitor(self.place(host, port)?, quorum))
            }
            "known-replica" => {
                let [master, host, port] = exactly(values, "NAME HOST PORT")?;
                (master, Entry::Replica(self.place(host, port)?))
            }
            "known-sentinel" => {
                let (values, id) = match values {
                    [_, _, _, id] => (&values[..3], RunId::parse(id)),
                    _ => (values, None),
                };
                let [master, host, port] = exactly(values, "NAME HOST PORT ID")?;
                (master, Entry::Peer(self.place(host, port)?, id))
            }
            "rename-command" => {
                let [master, from, to] = exactly(values, "NAME COMMAND NEW-NAME")?;
                (master, Entry::Rename(text(from)?, text(to)?))
            }
            _ => {
                let [master, value] = exactly(values, "a master's name and one value")?;
                (master, self.master_option(name, value)?)
            }
        })
    }

    fn master_option<'a>(&mut self, name: &str, value: &'a [u8]) -> Parsed<Entry<'a>> {
        Ok(match name {
            "down-after-milliseconds" => Entry::DownAfter(self.period(value, 1)?),
            "failover-timeout" => Entry::FailoverTimeout(self.period(value, 1)?),
            "parallel-syncs" => Entry::ParallelSyncs(self.number(value, 0..=u32::MAX)?),
            "auth-user" => Entry::AuthUser(text(value)?),
            "auth-pass" => Entry::AuthPassword(value),
            "notification-script" => Entry::NotificationScript(text(value)?),
            "client-reconfig-script" => Entry::ClientReconfigScript(text(value)?),
            "master-reboot-down-after-period" => Entry::RebootDownAfter(self.period(value, 0)?),
            "restart-guard" => Entry::RestartGuard(flag(value)?),
            "forget-after" => Entry::ForgetAfter(own_period(value)?),
            "crash-down-after" => Entry::CrashDownAfter(own_period(value)?),
            "fence-after" => Entry::FenceAfter(own_period(value)?),
            "min-replicas-to-failover" => {
                let count = arguments::number(value, 0..=i32::MAX.unsigned_abs())?;
                Entry::MinReplicasToFailover(NonZeroU32::new(count))
            }
            "appointment" => {
                Appointment::parse(value).ok_or("is damaged: only a Sentinel writes this line")?;
                Entry::Appointment(text(value)?)
            }
            "config-epoch" => Entry::ConfigEpoch(self.epoch(value)?),
            "leader-epoch" => Entry::LeaderEpoch(self.epoch(value)?),
            _ => return Err("is unknown".into()),
        })
    }

    /// Stock reads the digits that a word starts with and overlooks the rest, so such files are in use.
    fn number<T>(&mut self, word: &[u8], range: RangeInclusive<T>) -> Parsed<T>
    where
        T: std::str::FromStr + PartialOrd + std::fmt::Display + Clone,
    {
        arguments::number(word, range.clone()).or_else(|error| {
            let digits = word.iter().take_while(|c| c.is_ascii_digit()).count();
            let value = arguments::number(&word[..digits], range).map_err(|_| error)?;
            self.doubt = Some(format!(
                "takes plain numbers: {} is read as {value}",
                shown(word)
            ));
            Ok(value)
        })
    }

    fn period(&mut self, word: &[u8], least: u64) -> Parsed<Duration> {
        let millis = self.number(word, least..=i64::MAX as u64)?;
        Ok(Duration::from_millis(millis))
    }

    fn epoch(&mut self, word: &[u8]) -> Parsed<Epoch> {
        let epoch = self.number(word, 0..=Epoch::MAX.get())?;
        Ok(Epoch::new(epoch).unwrap_or(Epoch::MAX))
    }

    fn place<'a>(&mut self, host: &'a [u8], port: &[u8]) -> Parsed<Place<'a>> {
        let valid = text(host).ok().filter(|host| is_valid_host(host));
        Ok(Place {
            host: valid.ok_or_else(|| {
                format!("takes an IP address or a host name, not {}", shown(host))
            })?,
            port: self.number(port, 0..=u16::MAX)?,
        })
    }
}

/// Appends the line for an entry.
pub(super) fn write(out: &mut Vec<u8>, master: Option<&str>, entry: Entry<'_>) {
    let line = Line { out, master };
    match entry {
        Entry::Id(id) => line.named("myid").word(id.as_bytes()),
        Entry::CurrentEpoch(epoch) => line.named("current-epoch").number(epoch.get()),
        Entry::AnnounceIp(host) => line.named("announce-ip").word(host),
        Entry::AnnouncePort(port) => line.named("announce-port").number(port),
        Entry::ResolveHostnames(on) => line.named("resolve-hostnames").flag(on),
        Entry::AnnounceHostnames(on) => line.named("announce-hostnames").flag(on),
        Entry::DenyScriptsReconfig(on) => line.named("deny-scripts-reconfig").flag(on),
        Entry::PeerUser(user) => line.named("sentinel-user").word(user),
        Entry::PeerPassword(password) => line.named("sentinel-pass").word(password),
        Entry::Monitor(place, quorum) => line.named("monitor").place(place).number(quorum),
        Entry::DownAfter(period) => line.named("down-after-milliseconds").period(period),
        Entry::FailoverTimeout(period) => line.named("failover-timeout").period(period),
        Entry::ParallelSyncs(count) => line.named("parallel-syncs").number(count),
        Entry::AuthUser(user) => line.named("auth-user").word(user),
        Entry::AuthPassword(password) => line.named("auth-pass").word(password),
        Entry::NotificationScript(path) => line.named("notification-script").word(path),
        Entry::ClientReconfigScript(path) => line.named("client-reconfig-script").word(path),
        Entry::RebootDownAfter(period) => {
            line.named("master-reboot-down-after-period").period(period)
        }
        Entry::RestartGuard(on) => line.named("restart-guard").flag(on),
        Entry::ForgetAfter(period) => line.named("forget-after").period(period),
        Entry::CrashDownAfter(period) => line.named("crash-down-after").period(period),
        Entry::FenceAfter(period) => line.named("fence-after").period(period),
        Entry::MinReplicasToFailover(count) => line
            .named("min-replicas-to-failover")
            .number(count.map_or(0, NonZeroU32::get)),
        Entry::Appointment(text) => line.named("appointment").word(text),
        Entry::Rename(from, to) => line.named("rename-command").word(from).word(to),
        Entry::ConfigEpoch(epoch) => line.named("config-epoch").number(epoch.get()),
        Entry::LeaderEpoch(epoch) => line.named("leader-epoch").number(epoch.get()),
        Entry::Replica(place) => line.named("known-replica").place(place),
        Entry::Peer(place, None) => line.named("known-sentinel").place(place),
        Entry::Peer(place, Some(id)) => line
            .named("known-sentinel")
            .place(place)
            .word(id.as_bytes()),
    };
    out.push(b'\n');
}

struct Line<'a> {
    out: &'a mut Vec<u8>,
    master: Option<&'a str>,
}

impl Line<'_> {
    fn named(self, name: &str) -> Self {
        self.out.extend_from_slice(b"sentinel ");
        self.out.extend_from_slice(name.as_bytes());
        match self.master {
            // Scripts search for the name, so letters beyond ASCII stay as they are.
            Some(master) if !master.contains([' ', '"', '\'']) => {
                self.out.push(b' ');
                self.out.extend_from_slice(master.as_bytes());
                self
            }
            Some(master) => self.word(master),
            None => self,
        }
    }

    fn word(self, word: impl AsRef<[u8]>) -> Self {
        self.out.push(b' ');
        push_word(self.out, word.as_ref());
        self
    }

    fn number(self, number: impl itoa::Integer) -> Self {
        self.word(itoa::Buffer::new().format(number))
    }

    fn flag(self, on: bool) -> Self {
        self.word(if on { "yes" } else { "no" })
    }

    fn period(self, period: Duration) -> Self {
        self.number(period.as_millis())
    }

    fn place(self, place: Place<'_>) -> Self {
        self.word(place.host).number(place.port)
    }
}

/// No stock file has these directives, so they need none of its leniency.
fn own_period(value: &[u8]) -> Result<Duration, String> {
    arguments::number(value, 0..=i64::MAX as u64).map(Duration::from_millis)
}
