//! Rotating the password, rightly and wrongly.

use std::fs;

use serde_json::json;

use super::release::*;
use crate::kubernetes::{Cluster, Pod};
use crate::support::*;

const NEW_PASSWORD: &str = "a new one\n";

fn accepts(node: &Node, password: &str) -> bool {
    let endpoint = Endpoint {
        credentials: vec![password.into()],
        ..node.endpoint()
    };
    endpoint.connect(PATIENCE).is_ok()
}

fn has_shown(cluster: &Cluster, password: &str) -> bool {
    let pods = cluster.pods.iter().chain(&cluster.proxies);
    pods.flat_map(Pod::containers).any(|container| {
        let arguments = fs::read(format!("/proc/{}/cmdline", container.pid().unwrap()));
        let shown = container.node.log() + &String::from_utf8_lossy(&arguments.unwrap());
        shown.contains(password)
    })
}

#[test]
fn a_rotation_loses_no_write_and_locks_the_old_password_out() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let failures = logged(&cluster, "+odown");
        let old_clients = Clients::start(&cluster);
        let both = json!({"password": PASSWORD, "password-2": NEW_PASSWORD});
        set_secret(&mut cluster, RELEASE, both);

        upgrade(
            &mut cluster,
            &json!({"auth": {"alsoAcceptKey": "password-2"}}),
        );
        old_clients.wait_for_progress();
        let swapped = json!({"auth": {"key": "password-2", "alsoAcceptKey": "password"}});
        upgrade(&mut cluster, &swapped);
        old_clients.assert_nothing_lost(&cluster);
        log_in_with(&mut cluster, NEW_PASSWORD);
        let new_clients = Clients::start(&cluster);
        upgrade(&mut cluster, &json!({"auth": {"key": "password-2"}}));

        new_clients.assert_nothing_lost(&cluster);
        for node in cluster.pods.iter().flat_map(Pod::nodes) {
            assert!(accepts(node, NEW_PASSWORD) && !accepts(node, PASSWORD));
        }
        assert_eq!(logged(&cluster, "+odown"), failures);
        assert_eq!(logged(&cluster, "WRONGPASS"), 0);
        assert!(!has_shown(&cluster, PASSWORD) && !has_shown(&cluster, NEW_PASSWORD.trim()));
    });
}

#[test]
fn a_password_that_is_changed_in_the_secret_gives_no_second_master_and_can_be_put_back() {
    isolated(|| {
        let mut cluster = installed(&json!({}));
        let clients = Clients::start(&cluster);

        set_secret(&mut cluster, RELEASE, json!({"password": NEW_PASSWORD}));
        cluster.delete(0);
        cluster.create(0);

        let stray = &cluster.pods[0];
        stray.server().set_credentials(&[NEW_PASSWORD]);
        stray.sentinel().wait_for_log("WRONGPASS");
        holds_for(seconds(12), "the pod is no master, and not ready", || {
            let role = stray.server().try_call("ROLE");
            !role.is_ok_and(|role| role.items()[0] == "master") && !stray.is_ready()
        });
        clients.wait_for_progress();
        set_secret(&mut cluster, RELEASE, json!({"password": PASSWORD}));
        // Its hook cannot tell that there is nothing to hand over.
        cluster.pods[0].terminate();
        cluster.create(0);
        clients.assert_nothing_lost(&cluster);
    });
}
