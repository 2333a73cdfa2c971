//! A new password, given first to those who send it or first to those who ask for it.

use crate::support::*;

/// Nothing counts as down meanwhile, so that no failover sets the links right.
fn plan() -> Plan {
    Group::plan().replicas(1).down_after(60_000)
}

/// Takes the second step only once every link to `targets` has been refused.
fn rotate(group: &Group, targets: &[Node], steps: [fn(&Group); 2]) {
    steps[0](group);
    // A connection that is open stays logged in, whatever the password becomes.
    for target in targets {
        target.ok("CLIENT KILL TYPE normal");
        target.ok("CLIENT KILL TYPE pubsub");
    }
    for sentinel in &group.sentinels {
        for target in targets.iter().filter(|&target| target != sentinel) {
            wait_until(&format!("{target:?} refuses {sentinel:?}"), || {
                let (log, address) = (sentinel.log(), target.addr().to_string());
                let mut lines = log.lines();
                lines.any(|line| line.contains(&address) && line.contains("WRONGPASS"))
            });
        }
    }
    steps[1](group);
    group.wait_until_settled();
}

fn ask_for_the_new_password(node: &Node) {
    node.ok("ACL SETUSER default resetpass >new");
    node.set_credentials(&["new"]);
}

fn servers_ask(group: &Group) {
    for server in &group.servers {
        server.ok("CONFIG SET masterauth new");
        ask_for_the_new_password(server);
    }
}

fn sentinels_send_to_servers(group: &Group) {
    group.tell_sentinels("SENTINEL SET mymaster auth-pass new");
}

fn rotate_on_servers(steps: [fn(&Group); 2]) {
    let group = plan()
        .server_line("requirepass old")
        .server_line("masterauth old")
        .option("auth-pass", "old")
        .start();

    rotate(&group, &group.servers, steps);

    for server in &group.servers {
        wait_eq("the subscribers to hellos", 3, || {
            server.ok("PUBSUB NUMSUB __sentinel__:hello").items()[1].integer()
        });
    }
    group.sentinels[0].ok("SENTINEL FAILOVER mymaster");
    group.wait_until_led_by(&group.servers[1]);
}

#[test]
fn the_sentinels_may_learn_the_servers_password_first() {
    rotate_on_servers([sentinels_send_to_servers, servers_ask]);
}

#[test]
fn the_servers_may_ask_for_their_new_password_first() {
    rotate_on_servers([servers_ask, sentinels_send_to_servers]);
}

fn peers_ask(group: &Group) {
    group.sentinels.iter().for_each(ask_for_the_new_password);
}

fn sentinels_send_to_peers(group: &Group) {
    group.tell_sentinels("SENTINEL CONFIG SET sentinel-pass new");
}

fn rotate_on_peers(steps: [fn(&Group); 2]) {
    let group = plan()
        .sentinel_line("requirepass old")
        .sentinel_line("sentinel sentinel-pass old")
        .start();

    rotate(&group, &group.sentinels, steps);

    // Only a link that has logged in can carry this.
    for sentinel in &group.sentinels {
        let reply = sentinel.ok("SENTINEL RESUME mymaster");
        assert_eq!(reply, "OK Resumed on 3 of 3 Sentinels");
    }
}

#[test]
fn the_sentinels_may_learn_their_peers_password_first() {
    rotate_on_peers([sentinels_send_to_peers, peers_ask]);
}

#[test]
fn the_peers_may_ask_for_their_new_password_first() {
    rotate_on_peers([peers_ask, sentinels_send_to_peers]);
}
