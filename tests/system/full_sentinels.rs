//! Sentinels that have no room for another client still let each other in.

use std::iter;

use crate::support::*;

/// Subscribers that stay, until the Sentinel takes no more.
fn fill(sentinel: &Node) -> Vec<Client> {
    let subscriber = || {
        let mut client = sentinel.endpoint().connect(PATIENCE).ok()?;
        let reply = client.try_call("SUBSCRIBE +switch-master").ok()?;
        (!reply.is_error()).then_some(client)
    };
    iter::from_fn(subscriber).take(100).collect()
}

#[test]
fn a_peer_of_any_kind_gets_into_a_sentinel_that_is_full_of_subscribers() {
    let group = Group::plan()
        .replicas(0)
        .sentinels(&[Flavor::Ours, Flavor::Ours, Flavor::Redis, Flavor::Valkey])
        .sentinel_line("maxclients 20")
        .sentinel_line("requirepass secret")
        .start();
    let (full, peers) = group.sentinels.split_first().unwrap();
    let mut operator = full.client();
    let mut listed = |text: &str| operator.call("CLIENT LIST").text().matches(text).count();
    peers.iter().for_each(Node::kill);
    wait_eq("the others have left", 1, || listed("\n"));
    let subscribers = fill(full);
    assert_eq!(subscribers.len(), 19);

    peers.iter().for_each(Node::start);

    wait_eq("every peer is in", peers.len(), || listed("name=sentinel-"));
    assert_eq!(listed("sub=1"), subscribers.len());
    assert!(fill(full).is_empty());
}
