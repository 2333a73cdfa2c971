//! The status page. With `SCREENSHOT=docs/status-page.png`, the first test also takes the manual's picture.

use serde_json::json;

use crate::browser::Browser;
use crate::support::*;

/// A second master for the same Sentinels, with nothing to find fault with.
fn add_sound_master(group: &Group) {
    let mut lines = vec![
        "appendonly yes".to_owned(),
        "min-replicas-to-write 1".into(),
    ];
    let master = group.fleet.server(Flavor::Redis, &lines);
    lines.push(format!("replicaof {}", master.ip_port()));
    for _ in 0..2 {
        group
            .fleet
            .server(Flavor::Redis, &lines)
            .wait_until_follows(&master);
    }
    group.tell_sentinels(&format!("SENTINEL MONITOR sessions {} 2", master.ip_port()));
    group.sentinels[0].wait_until_knows("sessions", 2, 2);
}

#[test]
fn it_shows_the_topology_and_follows_a_failover_without_a_reload() {
    let group = Group::plan().sentinel_line("requirepass secret").start();
    let sentinel = &group.sentinels[0];
    let web = Web::serve(&group.fleet, sentinel);
    group.wait_until_settled();
    add_sound_master(&group);
    let browser = Browser::open(&group.fleet, &format!("http://default:secret@{}/", web.0));
    browser.wait_for_text("#summary", "2 of 2 masters can fail over");
    for node in group.servers.iter().chain(&group.sentinels[1..]) {
        browser.wait_for_text(".topology", &node.addr().to_string());
    }
    browser.wait_for_text(".finding", "warning: empty-restart");

    group.tell_sentinels("SENTINEL SET sessions min-replicas-to-failover 2");
    browser.wait_for_text(".title .badge", "WAIT 1 is covered");

    sentinel.ok("SENTINEL FAILOVER sessions");
    browser.wait_for_text("#failovers .badge", "completed");
    let (old, new) = (group.servers[0].addr(), group.crash_master().addr());
    browser.wait_for_text("#failovers", &format!("{old} → {new}"));
    browser.wait_for_text("#failovers .steps", "sdown");
    browser.wait_for_text(".topology > .node", &new.to_string());
    browser.wait_for_text(".finding", &format!("{old} cannot be promoted: it is down"));
    if let Some(path) = std::env::var_os("SCREENSHOT") {
        std::fs::write(path, browser.screenshot()).unwrap();
    }
    assert_eq!(browser.errors(), json!([]));

    sentinel.kill();
    browser.wait_for_text("#outage:not([hidden])", "No answer from the Sentinel");
}

#[test]
fn two_thousand_masters_come_a_page_at_a_time_and_names_stay_text() {
    let fleet = Fleet::new();
    let nowhere = fleet.spare_addr();
    let markup = "<img/src=x/onerror=alert(1)></script><b>";
    let names = (1..2000)
        .map(|number| format!("shard-{number}"))
        .chain([markup.into()]);
    let lines = names.map(|name| {
        format!(
            "sentinel monitor {name} {} {} 2",
            nowhere.ip(),
            nowhere.port()
        )
    });
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &lines.collect::<Vec<_>>());
    let browser = Browser::open(
        &fleet,
        &format!("http://{}/", Web::serve(&fleet, &sentinel).0),
    );
    browser.wait_for_text("#summary", "0 of 2000 masters");
    assert_eq!(browser.texts("article").len(), 20);

    browser.click("#next");
    assert_eq!(browser.texts("#range"), ["21–40 of 2000"]);
    assert_eq!(browser.texts("h3")[0], "shard-21");
    browser.type_into("#filter", "ONERROR");
    assert_eq!(browser.texts("h3"), [markup]);
    assert!(browser.texts("img, h3 b").is_empty());
    assert_eq!(browser.errors(), json!([]));
}
