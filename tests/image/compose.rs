//! The services of the Compose file, started as it describes them.

use nix::sys::signal::Signal;
use serde_json::Value as Json;

use crate::container::{Container, Image, volume};
use crate::manifest::{checkout, documents, list, split, words};
use crate::support::*;

fn start(fleet: &Fleet, file: &Json, name: &str, node: &Node) -> Container {
    let service = &file["services"][name];
    let tag = concat!("redis-sentinel-rs:", env!("CARGO_PKG_VERSION"));
    let image = match service["image"].as_str().unwrap().strip_prefix(tag) {
        Some("") => Image::named("on-redis"),
        Some("-minimal") => Image::named("minimal"),
        _ => panic!("{name} has another image than {tag}"),
    };
    let command = words(&service["command"]).into_iter();
    let mut command: Vec<_> = command.map(|word| word.replace("$$", "$")).collect();
    // Here the containers share one network.
    command.extend(split(&format!(
        "--bind {0} --bind-source-addr {0}",
        node.ip()
    )));
    let mut launch = image.launch(&command);
    if let Some(user) = service["user"].as_str() {
        launch.uid = user.parse().unwrap();
        launch.gid = launch.uid;
    }
    launch.is_read_only = service["read_only"] == true;
    for (variable, value) in service["environment"].as_object().into_iter().flatten() {
        let value = value.as_str().unwrap();
        launch.environment.push(format!("{variable}={value}"));
    }
    for entry in words(&service["volumes"]) {
        let (source, target) = entry.split_once(':').unwrap();
        launch = launch.mount(&volume(fleet, source, 999), target, false);
    }
    for config in list(&service["configs"]) {
        let source = &file["configs"][config["source"].as_str().unwrap()]["file"];
        let source = checkout("packaging/compose").join(source.as_str().unwrap());
        launch = launch.mount(&source, config["target"].as_str().unwrap(), true);
    }
    launch.start(fleet, node)
}

#[test]
fn it_fails_over_and_keeps_the_new_master_over_a_restart() {
    isolated(|| {
        let fleet = Fleet::new();
        let file = &documents("packaging/compose/compose.yaml")[0];
        let names = split("redis-1 redis-2 redis-3 sentinel-1 sentinel-2 sentinel-3");
        let nodes = [6379, 6379, 6379, 26379, 26379, 26379].map(|port| {
            let node = fleet.prepare_server(Flavor::Redis, &[""]);
            node.set_endpoint(Endpoint::plain((node.addr().ip(), port).into()));
            node
        });
        let services = || names.iter().map(String::as_str).zip(&nodes);
        let hosts: Vec<_> = services().map(|(name, node)| (name, node.ip())).collect();
        Names::only_a_file(&fleet).set(&hosts);
        let containers: Vec<_> = services()
            .map(|(name, node)| start(&fleet, file, name, node))
            .collect();
        let (servers, sentinels) = nodes.split_at(3);
        let settle = || {
            nodes.iter().for_each(Node::wait_until_listening);
            for sentinel in sentinels {
                sentinel.wait_until_knows(MASTER_NAME, 2, 2);
            }
        };
        let named_by_all = |index: &usize| {
            let address = Some(format!("{}:6379", names[*index]));
            let mut all = sentinels.iter();
            all.all(|sentinel| sentinel.master_addr(MASTER_NAME) == address)
        };
        settle();
        servers[0].ok("SET kept 1");
        wait_eq("both replicas have it", 2, || {
            let has_it = |server: &&Node| server.call("GET kept") == "1";
            servers[1..].iter().filter(has_it).count()
        });

        containers[0].end(Signal::SIGKILL);
        let new = wait_for("a new master", || (1..3).find(named_by_all));
        containers[0].start_again(&fleet);
        settle();
        let leads_both = || servers[new].info().get("connected_slaves") == Some("2");
        wait_until("the old master follows", leads_both);

        containers.iter().rev().for_each(Container::stop);
        containers.iter().for_each(|it| it.start_again(&fleet));

        settle();
        wait_until("both follow again", leads_both);
        assert!(named_by_all(&new));
        assert_eq!(servers[new].ok("GET kept"), "1");
    });
}
