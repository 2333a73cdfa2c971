//! Ours beside stock Sentinels, in their place, and on the files that deployments write.

use crate::steps::*;
use crate::support::*;

/// With a second or less, stock now and then calls a master down that it has just switched to.
const DOWN_AFTER_MS: u64 = 2_500;
/// Bounds the wait after a split vote among stock Sentinels.
const FAILOVER_TIMEOUT_MS: u64 = 5_000;

#[test]
fn in_a_mixed_quorum_first_we_lead_and_then_each_stock_sentinel() {
    let group = Group::plan()
        .replicas(3)
        .sentinels(&[Flavor::Ours, Flavor::Redis, Flavor::Valkey])
        .down_after(DOWN_AFTER_MS)
        .start();

    for leader in &group.sentinels {
        // A quorum of three needs everyone's vote.
        let_only_one_stand(&group, leader, 3);
        group.crash_master();
        assert_eq!(leader.logged("+promoted-slave"), 1);
    }

    let epochs: Vec<_> = group
        .sentinels
        .iter()
        .map(|node| node.master(MASTER_NAME).number("config-epoch"))
        .collect();
    assert!(
        epochs.iter().all(|&epoch| epoch == epochs[0] && epoch >= 3),
        "{epochs:?}"
    );
}

#[test]
fn a_mixed_quorum_where_all_may_stand_promotes_once() {
    let group = Group::plan()
        .sentinels(&[
            Flavor::Ours,
            Flavor::Ours,
            Flavor::Redis,
            Flavor::Redis,
            Flavor::Valkey,
        ])
        .down_after(DOWN_AFTER_MS)
        .option("failover-timeout", FAILOVER_TIMEOUT_MS)
        .start();

    let new = group.crash_master();

    assert_eq!(group.logged("+promoted-slave"), 1);
    assert_eq!(masters(&group), [new]);
}

#[test]
fn we_follow_a_manual_failover_by_stock_and_stock_follows_ours() {
    let group = Group::plan()
        .sentinels(&[Flavor::Redis, Flavor::Ours, Flavor::Valkey])
        .down_after(5_000)
        .start();
    // Hellos keep their pace: stock undoes a promotion that is not announced within four of them.
    group.tell_sentinels("SENTINEL DEBUG info-period 1000");
    let mut master = group.servers[0].clone();

    for sentinel in &group.sentinels {
        wait_until("the failover is accepted", || {
            sentinel.call("SENTINEL FAILOVER mymaster") == "OK"
        });
        master = group.wait_for_new_master(&master);
        group.wait_until_led_by(&master);
    }

    assert_eq!(group.logged("+switch-master"), 9);
}

fn swap_one_by_one(group: &Group, flavor: Flavor) {
    let master = group.agreed_master().unwrap();
    for sentinel in &group.sentinels {
        let (id, before) = (sentinel.id(), sentinel.master(MASTER_NAME));
        assert!(sentinel.stop().success());
        sentinel.start_as(flavor);

        let after = sentinel.master(MASTER_NAME);
        for field in [
            "config-epoch",
            "num-slaves",
            "num-other-sentinels",
            "quorum",
            "failover-timeout",
        ] {
            assert_eq!(after[field], before[field], "{field}");
        }
        assert_eq!(sentinel.id(), id);
        assert!(sentinel.names(MASTER_NAME, &master));
        wait_until("it is in touch with its peers again", || {
            sentinel
                .peers(MASTER_NAME)
                .iter()
                .all(|peer| &peer["flags"] == "sentinel")
        });
    }
}

fn swaps_there_and_back(stock: Flavor) {
    let group = Group::plan()
        .servers(stock)
        .replicas(3)
        .sentinels(&[stock; 3])
        .down_after(DOWN_AFTER_MS)
        .option("failover-timeout", FAILOVER_TIMEOUT_MS)
        .sentinel_line("requirepass sentinel-secret")
        .sentinel_line("# An operator's remark.")
        .start();
    let writer = group.writer();
    group.crash_master();

    swap_one_by_one(&group, Flavor::Ours);
    group.crash_master();
    swap_one_by_one(&group, stock);
    let last = group.crash_master();

    writer.finish(&last);
    assert_eq!(last.ok("GET seed"), "1");
    assert!(
        group
            .sentinels
            .iter()
            .all(|sentinel| sentinel.config().contains("# An operator's remark."))
    );
}

#[test]
fn a_rolling_swap_from_redis_and_back_keeps_the_state() {
    swaps_there_and_back(Flavor::Redis);
}

#[test]
fn a_rolling_swap_from_valkey_and_back_keeps_the_state() {
    swaps_there_and_back(Flavor::Valkey);
}

/// Renders a file as a Helm chart does at every start: a fixed id, no epochs, and every pod listed,
/// this Sentinel and the master among them.
fn render_chart(group: &Group, index: usize, master: &Node) {
    let id = |index: usize| format!("{:040x}", index + 1);
    let mut lines = monitor_lines(MASTER_NAME, master, 2, 1_000);
    lines.push(format!("sentinel myid {}", id(index)));
    for (index, (sentinel, server)) in group.sentinels.iter().zip(&group.servers).enumerate() {
        lines.push(format!(
            "sentinel known-sentinel mymaster {} {}",
            sentinel.ip_port(),
            id(index)
        ));
        lines.push(format!(
            "sentinel known-replica mymaster {}",
            server.ip_port()
        ));
    }
    group.sentinels[index].configure(&lines);
}

fn start_from_chart() -> Group {
    let mut group = Group::plan().start_servers();
    group.sentinels = (0..3)
        .map(|_| group.fleet.prepare_sentinel(Flavor::Ours, &[""]))
        .collect();
    for index in 0..3 {
        render_chart(&group, index, &group.servers[0]);
        group.sentinels[index].start();
    }
    group.wait_until_settled();
    group
}

#[test]
fn seeded_files_count_nobody_twice() {
    let group = start_from_chart();
    let sentinel = &group.sentinels[0];
    assert!(
        sentinel
            .ok("SENTINEL CKQUORUM mymaster")
            .text()
            .starts_with("OK 3 usable")
    );

    // Counting itself as a peer would give it two votes of four, or a quorum of two.
    group.sentinels[1].kill();
    group.sentinels[2].kill();
    group.servers[0].kill();

    sentinel.wait_for_log("+sdown master");
    holds_for(seconds(2), "one Sentinel is no quorum", || {
        sentinel.logged("+odown") == 0
    });
    group.sentinels[1].start();
    group.wait_for_new_master(&group.servers[0]);
}

#[test]
fn a_sentinel_seeded_again_after_a_failover_catches_up_and_votes() {
    let group = start_from_chart();
    let second = group.crash_master();

    group.sentinels[0].kill();
    render_chart(&group, 0, &group.servers[0]);
    group.sentinels[0].start();

    group.wait_until_led_by(&second);
    group.sentinels[1].kill();
    group.crash_master();
}
