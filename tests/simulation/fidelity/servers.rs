//! Holds the server model against a real `redis-server`: both go through the same steps, and must then say the
//! same in `INFO` and in their replies.

use std::fs;

use crate::support::{self, Flavor, Node, Value};
use crate::world::actions::Action;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::network::NodeId;
use crate::world::server::{Keeps, Settings};
use crate::world::trace::Detail;
use crate::world::wire::info_field;
use crate::world::{World, millis};

/// Far longer than any test waits, so that a full sync stays pending.
const LONG_DELAY: u64 = 600;
const SAME_TEXT: &[&str] = &[
    "role",
    "loading",
    "aof_enabled",
    "rdb_last_load_keys_loaded",
    "repl_backlog_active",
    "master_link_status",
    "master_sync_in_progress",
    "slave_priority",
    "connected_slaves",
];

/// A master and two replicas, twice.
struct Twins {
    model: World,
    modelled: Vec<NodeId>,
    real: Vec<Node>,
    _fleet: support::Fleet,
}

impl Twins {
    fn start() -> Self {
        let mut model = World::new(Layout::default(), Dice::new(0), Detail::Decisions);
        model.start_servers();
        model.apply(Action::Crash(model.fleet.groups[0].writer));
        let fleet = support::Fleet::new();
        // The model sends no pings down the replication stream.
        let quiet = "repl-ping-replica-period 3600".to_owned();
        let master = fleet.server(Flavor::Redis, &[&quiet]);
        master.ok("SET 0 x");
        let lines = [quiet, format!("replicaof {}", master.ip_port())];
        let real = vec![
            master,
            fleet.server(Flavor::Redis, &lines),
            fleet.server(Flavor::Redis, &lines),
        ];
        // How many keys a replica loads would otherwise depend on a race with the first write.
        real[1..]
            .iter()
            .for_each(|replica| replica.wait_until_follows(&real[0]));
        let mut twins = Self {
            modelled: model.fleet.groups[0].servers.clone(),
            model,
            real,
            _fleet: fleet,
        };
        twins.run(0, "SET 1 x");
        twins.compare("at the start");
        twins.run(0, "SET 2 x");
        twins.compare("after a write");
        twins
    }

    fn run(&mut self, server: usize, line: &str) {
        self.run_each(server, line, line);
    }

    fn follow(&mut self, server: usize, master: usize) {
        let modelled = format!(
            "SLAVEOF {}",
            self.model.host_and_port(self.modelled[master])
        );
        self.run_each(
            server,
            &modelled,
            &format!("SLAVEOF {}", self.real[master].ip_port()),
        );
    }

    fn run_each(&mut self, server: usize, modelled: &str, real: &str) {
        let reply: Value = self.real[server].call(real);
        let expected = if reply.is_error() {
            reply.error().to_owned()
        } else {
            reply.text()
        };
        assert_eq!(
            self.model.command(self.modelled[server], modelled)[1..],
            expected,
            "the reply to {real}"
        );
    }

    fn settings(&mut self, server: usize) -> &mut Settings {
        &mut self.model.fleet.server_mut(self.modelled[server]).settings
    }

    /// In the model and in fact.
    fn ids(&self, server: usize) -> [String; 2] {
        let modelled = self.model.fleet.server(self.modelled[server]);
        [
            modelled.info(self.model.now()),
            self.real[server].call("INFO").text(),
        ]
        .map(|info| {
            info_field(&info, "master_replid")
                .expect("an id")
                .to_owned()
        })
    }

    #[track_caller]
    fn expect_new_id(&self, server: usize, before: [String; 2]) {
        let after = self.ids(server);
        assert!(
            before[0] != after[0] && before[1] != after[1],
            "{before:?} became {after:?}"
        );
    }

    fn save(&mut self, server: usize) {
        self.model.apply(Action::Snapshot(self.modelled[server]));
        self.real[server].ok("SAVE");
    }

    fn crash(&mut self, server: usize) {
        self.model.apply(Action::Crash(self.modelled[server]));
        self.real[server].kill();
    }

    fn start_again(&mut self, server: usize, keeps: Keeps, sync_delay: u64) {
        self.settings(server).sync_delay = support::seconds(sync_delay);
        self.model
            .apply(Action::Start(self.modelled[server], keeps));
        let (real, snapshot) = (&self.real[server], self.real[server].dir().join("dump.rdb"));
        if keeps == Keeps::Nothing && snapshot.exists() {
            fs::remove_file(snapshot).expect("the snapshot is removed");
        }
        real.append_config(&[format!("repl-diskless-sync-delay {sync_delay}")]);
        real.start();
    }

    #[track_caller]
    fn compare(&mut self, when: &str) {
        self.model.run_for(millis(2500));
        let (fleet, now) = (&self.model.fleet, self.model.now());
        let running: Vec<_> = (0..self.real.len())
            .filter(|&at| fleet.is_running(self.modelled[at]))
            .collect();
        let expected = describe(
            running
                .iter()
                .map(|&at| fleet.server(self.modelled[at]).info(now))
                .collect(),
        );
        support::wait_eq(
            &format!("real servers look like the model {when}"),
            expected,
            || {
                describe(
                    running
                        .iter()
                        .map(|&at| self.real[at].call("INFO").text())
                        .collect(),
                )
            },
        );
    }

    /// How many full syncs a server has served.
    #[track_caller]
    fn compare_full_syncs(&self, server: usize, expected: u32) {
        assert_eq!(
            self.model
                .fleet
                .server(self.modelled[server])
                .full_syncs_served,
            expected
        );
        assert_eq!(
            self.real[server].info().number("sync_full"),
            i64::from(expected)
        );
    }
}

/// Ids become their order of first appearance, and offsets their rank, as neither can be equal in both worlds.
fn describe(infos: Vec<String>) -> Vec<String> {
    let number =
        |info: &str, name| info_field(info, name).and_then(|text| text.parse::<i64>().ok());
    let offsets_of = |info: &str| {
        let branched_at = number(info, "second_repl_offset")
            .filter(|&offset| offset > 0)
            .map(|offset| offset - 1);
        let backlog_start = number(info, "repl_backlog_first_byte_offset")
            .filter(|&offset| offset > 0)
            .map(|offset| offset - 1);
        [
            backlog_start,
            number(info, "master_repl_offset"),
            number(info, "slave_repl_offset"),
            branched_at,
        ]
    };
    let mut offsets: Vec<_> = infos
        .iter()
        .flat_map(|info| offsets_of(info))
        .flatten()
        .chain([0, 1])
        .collect();
    offsets.sort_unstable();
    offsets.dedup();
    let mut ids = vec!["0".repeat(40)];
    let describe_one = |info: &String| {
        let histories = ["master_replid", "master_replid2"].map(|name| {
            let id = info_field(info, name)
                .expect("every server gives both ids")
                .to_owned();
            ids.iter()
                .position(|known| *known == id)
                .unwrap_or_else(|| {
                    ids.push(id);
                    ids.len() - 1
                })
        });
        let ranks =
            offsets_of(info).map(|offset| offsets.iter().position(|&known| Some(known) == offset));
        let texts: Vec<_> = SAME_TEXT
            .iter()
            .map(|name| info_field(info, name).unwrap_or("-"))
            .collect();
        let was_ever_up =
            number(info, "master_link_down_since_seconds").map(|seconds| seconds >= 0);
        let has_heard = number(info, "master_last_io_seconds_ago").map(|seconds| seconds >= 0);
        let states: Vec<_> = info
            .split([',', '\r'])
            .filter(|part| part.starts_with("state="))
            .collect();
        let waiting = states
            .iter()
            .filter(|&&state| state == "state=wait_bgsave")
            .count();
        let keys = info_field(info, "db0").and_then(|line| line.split(',').next());
        format!(
            "{texts:?} histories {histories:?} offsets {ranks:?} was up {was_ever_up:?} heard {has_heard:?} waiting {waiting} {keys:?}"
        )
    };
    infos.iter().map(describe_one).collect()
}

#[test]
fn a_promotion_and_a_demotion_need_no_full_sync() {
    let mut twins = Twins::start();
    twins.run(1, "SET 3 x");
    twins.run(1, "SLAVEOF NO ONE");
    twins.compare("after a promotion");
    twins.follow(2, 1);
    twins.follow(2, 1);
    twins.follow(0, 1);
    twins.run(1, "SET 3 x");
    twins.compare("after the others follow");
    twins.compare_full_syncs(1, 0);
}

#[test]
fn a_master_that_wrote_on_after_a_promotion_loses_those_writes() {
    let mut twins = Twins::start();
    twins.run(1, "SLAVEOF NO ONE");
    twins.run(0, "SET 3 x");
    twins.compare("with two masters");
    twins.follow(0, 1);
    twins.compare("after the demotion");
    twins.compare_full_syncs(1, 1);
}

#[test]
fn replicas_keep_their_data_during_the_sync_delay_and_then_copy_an_empty_master() {
    let mut twins = Twins::start();
    twins.crash(0);
    twins.compare("without a master");
    twins.start_again(0, Keeps::Nothing, LONG_DELAY);
    twins.compare("during the delay");
    twins.crash(0);
    twins.start_again(0, Keeps::Nothing, 0);
    twins.compare("after the sync");
}

#[test]
fn a_snapshot_keeps_its_place_in_the_history() {
    let mut twins = Twins::start();
    twins.save(0);
    twins.save(1);
    twins.run(0, "SET 3 x");
    twins.compare("after a later write");
    twins.crash(0);
    twins.crash(1);
    twins.start_again(1, Keeps::LastSnapshot, 0);
    twins.compare("with a replica from a snapshot");
    twins.start_again(0, Keeps::LastSnapshot, LONG_DELAY);
    twins.compare("with a master from a snapshot");
    twins.compare_full_syncs(0, 1);
}

#[test]
fn an_empty_replica_and_a_demoted_master_have_never_been_linked() {
    let mut twins = Twins::start();
    twins.crash(1);
    twins.crash(2);
    twins.follow(0, 2);
    twins.start_again(1, Keeps::Nothing, 0);
    twins.compare("with nobody to sync from");
}

#[test]
fn servers_can_follow_each_other_in_a_loop() {
    let mut twins = Twins::start();
    twins.follow(0, 1);
    twins.compare("in a loop");
    twins.run(1, "SLAVEOF NO ONE");
    twins.compare("after the loop is broken");
}

#[test]
fn a_write_pause_stops_a_replica_from_applying_the_stream() {
    let mut twins = Twins::start();
    twins.run(1, "CLIENT PAUSE 600000 WRITE");
    twins.run(1, "PING");
    twins.run(0, "SET 3 x");
    twins.compare("during the pause");
    twins.run(1, "CLIENT UNPAUSE");
    twins.run(1, "SCRIPT KILL");
    twins.compare("after the pause");
}

#[test]
fn an_append_only_file_keeps_the_keys_but_no_id() {
    let mut twins = Twins::start();
    twins.crash(1);
    twins.crash(2);
    twins.crash(0);
    for server in [0, 1] {
        twins.settings(server).append_only = true;
        twins.real[server].append_config(&["appendonly yes", "appendfsync always"]);
    }
    twins.start_again(0, Keeps::Nothing, 0);
    twins.run(0, "SET 3 x");
    twins.crash(0);
    twins.start_again(0, Keeps::Everything, 0);
    twins.compare("with a master from its file, which counts no key as loaded");
    twins.start_again(1, Keeps::Nothing, 0);
    twins.compare("after its first full sync");
    support::wait_until("the replica has rewritten its file", || {
        let info = twins.real[1].info();
        info.number("aof_rewrite_in_progress") + info.number("aof_rewrite_scheduled") == 0
    });
    twins.crash(0);
    twins.crash(1);
    twins.start_again(1, Keeps::Everything, 0);
    twins.compare("with a replica from its file");
}

#[test]
fn a_master_takes_a_new_id_without_a_parent_at_its_first_full_sync() {
    let mut twins = Twins::start();
    (0..3).rev().for_each(|server| twins.crash(server));
    twins.start_again(0, Keeps::Nothing, 0);
    let before = twins.ids(0);
    twins.start_again(1, Keeps::Nothing, 0);
    twins.compare("after the sync");
    twins.expect_new_id(0, before);
}

#[test]
fn a_master_without_replicas_drops_its_backlog_and_saves_no_id() {
    let mut twins = Twins::start();
    let before = twins.ids(0);
    twins.settings(0).backlog_ttl = millis(1000);
    twins.real[0].ok("CONFIG SET repl-backlog-ttl 1");
    twins.crash(1);
    twins.crash(2);
    twins.compare("after the backlog has run out");
    twins.expect_new_id(0, before);
    twins.save(0);
    twins.crash(0);
    twins.start_again(0, Keeps::LastSnapshot, 0);
    twins.compare("with a master from that snapshot");
}

#[test]
fn a_replica_with_a_wrong_masterauth_stays_unlinked_and_misses_deletions() {
    let mut twins = Twins::start();
    twins.settings(1).wrong_masterauth = true;
    twins.real[1].ok("CONFIG SET masterauth outdated");
    twins.run(0, "CLIENT KILL TYPE replica");
    twins.compare("with one replica turned away");
    twins.run(0, "DEL 1");
    twins.run(0, "DEL 1");
    twins.compare("after a deletion");
    twins.run(0, "FLUSHALL");
    twins.compare("after a flush");
    twins.follow(1, 2);
    twins.compare("once it is repointed, and still knows when its link went down");
}
