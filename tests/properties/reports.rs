//! INFO, as the Sentinel shows it afterwards.

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::sample::select;
use redis_sentinel_rs::config::Address;

use crate::checks::{FIRST_SERVER, MASTER_NAME, Rig};

/// Lines that only look like those that matter.
const NOISE: &[&str] = &[
    "",
    "# Replication",
    "connected_slaves:9",
    "slave_read_only:1",
    "slave_read_repl_offset:77",
    "slave_priority_x:3",
    "slaves:ip=127.0.0.9,port=1",
    "executable:/role:sentinel",
    "roles:sentinel",
    "master_host_x:elsewhere",
    "role",
];

/// The lines in any order, among noise, with either line end.
fn text_of(lines: Vec<String>) -> impl Strategy<Value = String> {
    let all = vec(select(NOISE).prop_map(String::from), 0..8)
        .prop_map(move |noise| [lines.clone(), noise].concat());
    (all.prop_shuffle(), select(&["\r\n", "\n"][..])).prop_map(|(lines, end)| lines.join(end))
}

fn master_report() -> impl Strategy<Value = (Vec<Address>, String)> {
    let address = (
        select(&["127.0.0.2", "127.0.0.3", "::1"][..]),
        7000..=u16::MAX,
    );
    let addresses = btree_set(
        address.prop_map(|(host, port)| Address::new(host, port)),
        0..6,
    );
    (addresses, any::<bool>()).prop_flat_map(|(addresses, is_old)| {
        let lines =
            addresses
                .iter()
                .enumerate()
                .map(|(index, Address { host, port })| match is_old {
                    true => format!("slave{index}:{host},{port},online"),
                    false => {
                        format!("slave{index}:ip={host},port={port},state=online,offset=1,lag=0")
                    }
                });
        let lines = lines.chain(["role:master".to_owned()]).collect();
        (Just(Vec::from_iter(addresses)), text_of(lines))
    })
}

fn replica_report() -> impl Strategy<Value = ((u32, u64, bool, bool), String)> {
    any::<(u32, u64, bool, bool)>().prop_flat_map(
        |facts @ (priority, offset, link_up, announced)| {
            let lines = vec![
                "role:slave".to_owned(),
                "master_host:127.0.0.1".to_owned(),
                format!("master_port:{FIRST_SERVER}"),
                format!("master_link_status:{}", if link_up { "up" } else { "down" }),
                format!("slave_priority:{priority}"),
                format!("slave_repl_offset:{offset}"),
                format!("replica_announced:{}", u8::from(announced)),
            ];
            (Just(facts), text_of(lines))
        },
    )
}

#[test]
fn the_second_connection_of_a_full_sync_is_no_replica() {
    let line = |number, ip, kind| format!("slave{number}:ip={ip},port=6379,lag=0,type={kind}\r\n");
    let text = format!(
        "role:master\r\n{}{}",
        line(0, "127.0.0.8", "rdb-channel"),
        line(1, "127.0.0.9", "main-channel")
    );
    let learnt = after_report(FIRST_SERVER, &text).saved().masters[0]
        .replicas
        .clone();
    assert_eq!(learnt, [Address::new("127.0.0.9", 6379)]);
}

fn after_report(port: u16, text: &str) -> Rig {
    let mut rig = Rig::new();
    rig.set_info(port, text.as_bytes());
    rig.wait(std::time::Duration::from_millis(200));
    rig
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn exactly_the_listed_replicas_are_learnt((listed, text) in master_report()) {
        let mut learnt = after_report(FIRST_SERVER, &text).saved().masters[0].replicas.clone();
        learnt.sort();
        prop_assert_eq!(learnt, listed);
    }

    #[test]
    fn a_replica_is_shown_as_it_reported((facts, text) in replica_report()) {
        let rig = after_report(FIRST_SERVER + 1, &text);
        let master = rig.server.sentinel.master(MASTER_NAME.as_bytes()).unwrap();
        let view = master.replicas(rig.now).find(|view| view.server.instance.port == FIRST_SERVER + 1).unwrap();
        prop_assert_eq!((view.priority, view.offset, view.link_up, view.announced), facts);
        prop_assert_eq!(view.follows, Some(("127.0.0.1", FIRST_SERVER)));
    }
}
