//! The events of a failover, compared with those of both references.

use std::thread;

use crate::steps::*;
use crate::support::*;

/// Ours may add events under other names, but must use these as stock does. `-odown` is left
/// out: stock publishes it only if the peers' answers happen to lapse before the switch.
const STOCK_EVENTS: &str = "+monitor -monitor +set +reset-master +sdown -sdown +odown +new-epoch \
    +try-failover +vote-for-leader +elected-leader +failover-state-select-slave +selected-slave \
    +promoted-slave +failover-state-reconf-slaves +failover-end +failover-end-for-timeout \
    +switch-master +config-update-from -failover-abort-not-elected -failover-abort-no-good-slave \
    -failover-abort-slave-timeout +tilt -tilt +slave +sentinel +reboot +sentinel-address-switch \
    +sentinel-address-update +sentinel-invalid-addr +failover-state-send-slaveof-noone \
    +failover-state-wait-promotion +slave-reconf-sent +slave-reconf-inprog +slave-reconf-done \
    +slave-reconf-sent-be -slave-reconf-sent-timeout +convert-to-slave +fix-slave-config \
    +role-change -role-change";

/// What each Sentinel published, with names in the place of addresses and ids.
type Transcripts = Vec<Vec<String>>;

fn start(flavor: Flavor, sentinels: usize) -> (Group, Vec<Events>) {
    // A leader whose replica takes 200 ms over `CONFIG REWRITE` announces the switch early, unlike stock.
    let mut group = Group::plan()
        .off_the_disk()
        .sentinels(&vec![flavor; sentinels])
        .down_after(2_000)
        .start_servers();
    set_priority(&group.servers[1], 1);
    group.start_sentinels();
    let_only_one_stand(&group, &group.sentinels[0], sentinels);
    let subscribers = group.sentinels.iter().map(Node::events).collect();
    (group, subscribers)
}

fn transcript(group: &Group, events: &Events, is_last: impl Fn(&Event) -> bool) -> Vec<String> {
    let end = wait_for("the last event", || events.all().iter().position(&is_last));
    let known = |event: &&Event| STOCK_EVENTS.split(' ').any(|name| name == event.name);
    let mut lines: Vec<_> = events.all()[..=end]
        .iter()
        .filter(known)
        .map(|event| anonymize(group, event))
        .collect();
    // Which changes of role are seen depends on when INFO is due, but for the one that a leader awaits.
    let promotion = lines
        .iter()
        .position(|line| line.starts_with("+promoted-slave"));
    let mut position = 0;
    lines.retain(|line| {
        position += 1;
        !line.contains("role-change") || Some(position) == promotion
    });
    // Stock lists the replicas in the order of a hash table.
    for run in lines.chunk_by_mut(|a, b| a.starts_with("+slave ") && b.starts_with("+slave ")) {
        run.sort();
    }
    lines
}

fn anonymize(group: &Group, event: &Event) -> String {
    let mut line = format!("{} {}", event.name, event.payload);
    for (index, server) in group.servers.iter().enumerate() {
        line = line.replace(&server.ip(), &format!("server{index}"));
    }
    for (index, sentinel) in group.sentinels.iter().enumerate() {
        line = line
            .replace(&sentinel.ip(), &format!("sentinel{index}"))
            .replace(&sentinel.id(), &format!("id{index}"));
    }
    line
}

/// Where the references differ, either is right.
fn assert_same_as_stock(scenario: fn(Flavor) -> Transcripts) {
    let [ours, redis, valkey] = thread::scope(|scope| {
        [Flavor::Ours, Flavor::Redis, Flavor::Valkey]
            .map(|flavor| scope.spawn(move || scenario(flavor)))
            .map(|run| run.join().unwrap())
    });
    assert!(
        ours == redis || ours == valkey,
        "ours: {ours:#?}\nRedis: {redis:#?}\nValkey: {valkey:#?}"
    );
}

#[test]
fn leader_and_observer_publish_what_stock_does_after_a_crash() {
    assert_same_as_stock(|flavor| {
        let (group, subscribers) = start(flavor, 2);
        group.crash_master();
        let old_master_is_down =
            |event: &Event| event.name == "+sdown" && event.payload.starts_with("slave");
        subscribers
            .iter()
            .map(|events| transcript(&group, events, old_master_is_down))
            .collect()
    });
}

#[test]
fn a_manual_failover_publishes_what_stock_does() {
    assert_same_as_stock(|flavor| {
        let (group, subscribers) = start(flavor, 1);
        group.sentinels[0].ok("SENTINEL FAILOVER mymaster");
        vec![transcript(&group, &subscribers[0], |event| {
            event.name == "+switch-master"
        })]
    });
}

#[test]
fn a_failover_without_a_replica_publishes_what_stock_does() {
    assert_same_as_stock(|flavor| {
        let (group, subscribers) = start(flavor, 1);
        for replica in &group.servers[1..] {
            replica.kill();
            group.sentinels[0].wait_until_sees_down(MASTER_NAME, replica);
        }
        group.servers[0].kill();
        vec![transcript(&group, &subscribers[0], |event| {
            event.name.starts_with("-failover-abort")
        })]
    });
}
