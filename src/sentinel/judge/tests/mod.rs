//! Each case is a picture of a fleet and the verdict on it.

mod appointee;
mod belonging;
mod confirmation;
mod cut_off;
mod down;
mod fence;
mod gone;
mod handover;
mod restart;
mod roles;
mod selection;
mod votes;
mod watched;

use std::time::Duration;

use super::criteria::{MasterState, Member, SelectionCriteria};
use crate::sentinel::context::{Instant, ServerId, seconds};
use crate::sentinel::group::{Belonging, Lineage, Report};

const DOWN_AFTER: Duration = seconds(5);
const FAILOVER_TIMEOUT: Duration = seconds(180);
/// The second in which the master of most cases falls silent.
const LOSS: u64 = 1000;

fn at(second: u64) -> Instant {
    Instant::ORIGIN + seconds(second)
}

fn value<'a>(picture: &'a str, name: &str) -> Option<&'a str> {
    let mut words = picture.split_whitespace().rev();
    words.find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
}

fn moment(picture: &str, name: &str) -> Option<Instant> {
    value(picture, name).map(|second| at(second.parse().unwrap()))
}

/// The INFO that a picture stands for. `id=a@50` is offset 50 in history `a`, `link` is `up`, `never`, `down` or the
/// seconds since it broke, and any name that is not listed here is an INFO field. No `link` makes a master.
fn report(picture: &str, read: Instant) -> Report {
    let role = value(picture, "link").map_or("master", |_| "slave");
    let lines = picture.split_whitespace().map(|word| {
        let (name, value) = word.split_once('=').unwrap();
        let (id, offset) = value.split_once('@').unwrap_or((value, ""));
        let id = id.repeat(40);
        match (name, value) {
            ("id", _) => format!("master_replid:{id}\nmaster_repl_offset:{offset}"),
            ("parent", _) => {
                let next = offset.parse::<u64>().unwrap() + 1;
                format!("master_replid2:{id}\nsecond_repl_offset:{next}")
            }
            ("link", "up" | "down") => format!("master_link_status:{value}"),
            ("link", "never") => "master_link_down_since_seconds:-1".into(),
            ("link", _) => format!("master_link_down_since_seconds:{value}"),
            ("run", _) => format!("run_id:{id}\nuptime_in_seconds:100"),
            ("backlog", _) => format!("repl_backlog_first_byte_offset:{value}"),
            ("heard", _) => format!("master_last_io_seconds_ago:{value}"),
            ("follows", _) => format!("master_host:127.0.0.1\nmaster_port:{value}"),
            ("feeds", _) => format!("slave0:ip=127.0.0.1,port={value}"),
            ("lag", _) => format!("slave0:ip=127.0.0.1,port=2,offset=50,lag={value}"),
            ("keys", "0") => "# Keyspace".into(),
            ("keys", "uncounted") => "# Keyspace\ndb0:keys=0,expires=0".into(),
            ("keys", _) => format!("# Keyspace\ndb0:keys={value},expires=0"),
            ("loaded", _) => format!("rdb_last_load_keys_loaded:{value}"),
            ("changes", _) => format!("rdb_changes_since_last_save:{value}"),
            ("uptime", _) => format!("uptime_in_seconds:{value}"),
            _ => format!("{name}:{value}"),
        }
    });
    let text = format!("role:{role}\n{}", lines.collect::<Vec<_>>().join("\n"));
    Report::parse(text.as_bytes(), read, read).unwrap()
}

/// What is known after these reports of the master, the last of them 3 s before its loss.
fn lineage(masters: &[&str]) -> Lineage {
    let mut lineage = Lineage::default();
    for picture in masters {
        lineage.extend(&report(picture, at(LOSS - 3)));
    }
    lineage
}

/// A master that was last seen at `LOSS`, and replicas that have just been read. Their pictures may also give a
/// `priority`, and the seconds at which they were `ready`, were last seen as a replica, or cease to be `suspect`.
struct Fleet<'a> {
    lineage: Lineage,
    had_keys: bool,
    replicas: Vec<(&'a str, Report)>,
    now: Instant,
}

impl<'a> Fleet<'a> {
    fn new(masters: &[&str], replicas: &[&'a str], now: Instant) -> Self {
        Self {
            lineage: lineage(masters),
            had_keys: masters.iter().any(|master| report(master, now).has_keys()),
            replicas: (replicas.iter())
                .map(|&picture| (picture, report(picture, now)))
                .collect(),
            now,
        }
    }

    fn criteria(&self, master: MasterState) -> SelectionCriteria<'_> {
        let members = (0..).zip(&self.replicas);
        let members = members.map(|(index, (picture, report))| Member {
            id: ServerId(index),
            has_moved: value(picture, "moved").is_some(),
            awaited_until: moment(picture, "awaited"),
            is_the_master: false,
            report: Ok(report),
            priority: value(picture, "priority").map_or(100, |text| text.parse().unwrap()),
            follows_master: !report.is_master() && value(picture, "follows").is_none(),
            feeds_master: value(picture, "feeds") == Some("master"),
            belonging: match value(picture, "suspect") {
                None => Belonging::Ours,
                Some("proven") => Belonging::Foreign,
                Some(second) => Belonging::Suspect {
                    until: at(second.parse().unwrap()),
                    has_master: true,
                },
            },
            ready_since: moment(picture, "ready").unwrap_or_default(),
            role_since: self.now,
            was_replica_at: moment(picture, "seen-as-replica"),
        });
        SelectionCriteria {
            down_after: DOWN_AFTER,
            failover_timeout: FAILOVER_TIMEOUT,
            lineage: &self.lineage,
            master,
            master_unseen_for: Some(self.now - at(LOSS)),
            had_keys: self.had_keys,
            first_agreed: Some(at(LOSS) + DOWN_AFTER),
            has_seen_an_attempt: false,
            members: members.collect(),
        }
    }

    fn with_silent_master(&self) -> SelectionCriteria<'_> {
        self.criteria(MasterState::Silent {
            since: at(LOSS),
            refuses_dials: true,
        })
    }
}
