//! Installing and upgrading the chart, and watching it settle.

use std::process::{Command, Output};

use serde_json::{Value as Json, json};

use super::plain_client::PlainClient;
use crate::kubernetes::{Cluster, NAMESPACE, Pod};
use crate::manifest::{checkout, parse_yaml};
use crate::support::*;

pub const RELEASE: &str = "redis";
pub const MASTER_SERVICE: &str = "redis-master";
/// With what a config file, a shell and HAProxy must escape.
pub const PASSWORD: &str = r#"open "se\same' #$1 %[é]"#;

pub fn try_render(release: &str, values: &Json) -> Output {
    helm("template", release, values).output().unwrap()
}

/// `action` is a subcommand that takes a release and a chart, with its flags.
pub fn helm(action: &str, release: &str, values: &Json) -> Command {
    let mut command = program("helm", action);
    command.arg(release).arg(checkout("packaging/chart"));
    command.args(["--namespace", NAMESPACE, "--set-json", &values.to_string()]);
    command
}

#[track_caller]
pub fn render(values: &Json) -> Vec<Json> {
    render_as(RELEASE, values)
}

#[track_caller]
pub fn render_as(release: &str, values: &Json) -> Vec<Json> {
    let output = try_render(release, values);
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{error}");
    parse_yaml(&String::from_utf8(output.stdout).unwrap())
}

pub fn set_secret(cluster: &mut Cluster, name: &str, entries: Json) {
    let secret = json!({"kind": "Secret", "metadata": {"name": name}, "stringData": entries});
    cluster.objects.apply(&[secret]);
}

pub fn log_in_with(cluster: &mut Cluster, password: &str) {
    cluster.set_login(Endpoint {
        credentials: vec![password.into()],
        ..cluster.login()
    });
}

/// It has the Secret, and nothing else.
pub fn prepared_cluster(image: &str) -> Cluster {
    let mut cluster = Cluster::new(image);
    set_secret(&mut cluster, RELEASE, json!({"password": PASSWORD}));
    log_in_with(&mut cluster, PASSWORD);
    cluster
}

pub fn install(cluster: &mut Cluster, values: &Json) {
    cluster.objects.apply(&render(values));
    cluster.create_missing();
    if cluster.objects.all("Deployment").next().is_some() {
        cluster.roll_proxies(MASTER_SERVICE);
    }
    assert_eq!(settle(cluster), 0);
}

pub fn installed(values: &Json) -> Cluster {
    let mut cluster = prepared_cluster("on-redis");
    install(&mut cluster, values);
    cluster
}

pub fn without_proxy() -> Cluster {
    installed(&json!({"proxy": {"enabled": false}}))
}

/// As `helm upgrade --wait`: replaces the pods whose template has changed.
pub fn upgrade(cluster: &mut Cluster, values: &Json) {
    let before = ["StatefulSet", "Deployment"].map(|kind| cluster.objects.pod_template(kind));
    cluster.objects.apply(&render(values));
    cluster.create_missing();
    cluster.pods.iter().for_each(Pod::wait_until_ready);
    if cluster.objects.pod_template("Deployment") != before[1] {
        cluster.roll_proxies(MASTER_SERVICE);
    }
    if cluster.objects.pod_template("StatefulSet") != before[0] {
        cluster.roll_pods();
    }
}

/// Waits until all are ready and in touch, and gives the master's ordinal.
pub fn settle(cluster: &Cluster) -> usize {
    let others = cluster.pods.len() - 1;
    cluster.pods.iter().for_each(Pod::wait_until_ready);
    let master = wait_for("all name one master, which the others follow", || {
        let master = agreed_master(cluster, 0..=others)?;
        let replicas = cluster.pods[master].server().info();
        (replicas["connected_slaves"] == others.to_string()).then_some(master)
    });
    for pod in &cluster.pods {
        pod.sentinel().wait_until_knows(MASTER_NAME, others, others);
    }
    master
}

/// The pod that the Sentinels of all these pods name.
pub fn agreed_master(cluster: &Cluster, asked: impl IntoIterator<Item = usize>) -> Option<usize> {
    let asked = asked.into_iter().map(|it| cluster.pods[it].sentinel());
    let named: Vec<_> = asked.map(|it| it.master_addr(MASTER_NAME)).collect();
    (0..cluster.pods.len()).find(|&ordinal| {
        let address = Some(format!("{}:6379", cluster.host_of(ordinal)));
        named.iter().all(|it| *it == address)
    })
}

pub fn sentinel_ids(cluster: &Cluster) -> Vec<String> {
    cluster.pods.iter().map(|it| it.sentinel().id()).collect()
}

/// The number of lines with `text` in all the logs of the StatefulSet.
pub fn logged(cluster: &Cluster, text: &str) -> usize {
    let nodes = cluster.pods.iter().flat_map(Pod::nodes);
    nodes.map(|node| node.logged(text)).sum()
}

/// The steps of "When the Sentinels wait" in docs/chart.md.
pub fn go_on_with(cluster: &Cluster, chosen: usize) {
    let sentinels = cluster
        .pods
        .iter()
        .filter(|it| it.exists())
        .map(Pod::sentinel);
    let set_minimum = |count: usize| {
        for sentinel in sentinels.clone() {
            sentinel.ok(&format!(
                "SENTINEL SET mymaster min-replicas-to-failover {count}"
            ));
        }
    };
    set_minimum(0);
    let choice = format!(
        "SENTINEL FAILOVER mymaster TO {} 6379",
        cluster.host_of(chosen)
    );
    wait_eq("it is in touch with that replica", "OK", || {
        cluster.pods[chosen].sentinel().call(&choice)
    });
    let (master, others) = (cluster.pods[chosen].server(), sentinels.clone().count() - 1);
    wait_until("the other servers follow it", || {
        master.is_master() && master.info()["connected_slaves"] == others.to_string()
    });
    set_minimum(2);
}

pub fn write_data(cluster: &Cluster) {
    cluster.pods[settle(cluster)].server().ok("SET kept 1");
    assert_all_have_the_data(cluster);
}

#[track_caller]
pub fn assert_all_have_the_data(cluster: &Cluster) {
    for pod in &cluster.pods {
        wait_eq("it has the data", "1", || pod.server().call("GET kept"));
    }
}

/// A client that asks the Sentinels.
pub fn writer(cluster: &Cluster) -> Writer {
    let sentinels = cluster.pods.iter().map(|pod| pod.sentinel().clone());
    let sentinels: Vec<_> = sentinels.collect();
    Writer::start(MASTER_NAME, &sentinels, cluster.pods[0].server())
}

/// One that asks the Sentinels, and one that goes through the proxy.
pub struct Clients(Writer, PlainClient);

impl Clients {
    pub fn start(cluster: &Cluster) -> Self {
        Self(writer(cluster), PlainClient::start(cluster))
    }

    pub fn wait_for_progress(&self) {
        self.0.wait_for_progress();
        self.1.wait_for_progress();
    }

    #[track_caller]
    pub fn assert_nothing_lost(self, cluster: &Cluster) {
        let master = cluster.pods[settle(cluster)].server();
        let (direct, proxied) = (self.0.finish(master), self.1.finish(master));
        println!("direct: {direct:?}\nproxied: {proxied:?}");
        assert_eq!((direct.lost, proxied.lost), (0, 0));
    }
}
