//! The kubelet's part: starts, probes and stops the containers of one pod.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use nix::sys::signal::Signal;
use serde_json::Value as Json;

use super::network::Interface;
use super::volumes::Volumes;
use super::{NAMESPACE, Objects};
use crate::container::{Container, Image, Launch};
use crate::manifest::{list, words};
use crate::support::*;

const DEFAULT_GRACE_SECONDS: u64 = 30;

/// What a pod needs from its cluster to start.
pub struct Surroundings<'a> {
    pub fleet: &'a Fleet,
    pub objects: &'a Objects,
    pub image: &'a Image,
    pub resolver_config: &'a Path,
    /// How the test logs in. Its address does not count.
    pub login: &'a Endpoint,
}

pub struct Pod {
    pub name: String,
    /// One for each container. They outlast the pod, and so have the logs of all that had its name.
    nodes: Vec<Node>,
    running: Option<Running>,
}

struct Running {
    spec: Json,
    interface: Interface,
    containers: Vec<Container>,
}

impl Pod {
    pub fn new(fleet: &Fleet, name: String, spec: &Json) -> Self {
        let nodes = container_specs(spec).map(|_| fleet.prepare_server(Flavor::Redis, &[""]));
        Self {
            name,
            nodes: nodes.collect(),
            running: None,
        }
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn sentinel(&self) -> &Node {
        &self.nodes[0]
    }

    /// Its main container: a data server, or the proxy.
    pub fn server(&self) -> &Node {
        self.nodes.last().unwrap()
    }

    pub fn exists(&self) -> bool {
        self.running.is_some()
    }

    fn running(&self) -> &Running {
        self.running.as_ref().expect("the pod exists")
    }

    pub fn containers(&self) -> &[Container] {
        &self.running().containers
    }

    /// On an address that it has never had.
    pub fn start(&mut self, spec: &Json, around: &Surroundings) {
        assert!(!self.exists(), "{} exists already", self.name);
        let interface = Interface::attach(around.fleet.spare_addr().ip());
        let volumes = Volumes {
            objects: around.objects,
            folder: around.fleet.dir(),
            pod_name: &self.name,
            pod_spec: spec,
        };
        volumes.prepare();
        let mut containers = Vec::new();
        for (own, node) in container_specs(spec).zip(&self.nodes) {
            node.set_endpoint(Endpoint {
                addr: SocketAddr::new(interface.ip, number(&own["ports"][0]["containerPort"])),
                ..around.login.clone()
            });
            let launch = self.launch(own, &volumes, &interface, around);
            let container = launch.start(around.fleet, node);
            let is_init = list(&spec["initContainers"]).contains(own);
            if is_init && own["restartPolicy"] != "Always" {
                // The next container waits for one that is no sidecar.
                node.wait_for_exit();
            }
            wait_until(&format!("{node:?} has started"), || {
                passes(&container, &own["startupProbe"])
            });
            containers.push(container);
        }
        self.running = Some(Running {
            spec: spec.clone(),
            interface,
            containers,
        });
    }

    fn launch(
        &self,
        own: &Json,
        volumes: &Volumes,
        interface: &Interface,
        around: &Surroundings,
    ) -> Launch {
        let mut launch = around.image.launch_command(&words(&own["command"]));
        let identity = &volumes.pod_spec["securityContext"];
        launch.uid = number(&identity["runAsUser"]);
        launch.gid = number(&identity["runAsGroup"]);
        launch.extra_group = identity.get("fsGroup").map(number);
        launch.is_read_only = own["securityContext"]["readOnlyRootFilesystem"] == true;
        launch.network = Some(interface.namespace());
        for variable in list(&own["env"]) {
            let name = variable["name"].as_str().unwrap();
            let value = self.value_of(variable, interface, around.objects);
            launch.environment.push(format!("{name}={value}"));
        }
        for mount in list(&own["volumeMounts"]) {
            let target = mount["mountPath"].as_str().unwrap();
            launch = launch.mount(&volumes.source_of(mount), target, mount["readOnly"] == true);
        }
        let hosts = around.fleet.dir().join(format!("hosts-{}", interface.ip));
        let lines = format!("127.0.0.1 localhost\n{} {}\n", interface.ip, self.name);
        fs::write(&hosts, lines).unwrap();
        launch.mount(&hosts, "/etc/hosts", true).mount(
            around.resolver_config,
            "/etc/resolv.conf",
            true,
        )
    }

    fn value_of(&self, variable: &Json, interface: &Interface, objects: &Objects) -> String {
        let source = &variable["valueFrom"];
        match source["fieldRef"]["fieldPath"].as_str() {
            Some("metadata.name") => self.name.clone(),
            Some("metadata.namespace") => NAMESPACE.into(),
            Some("status.podIP") => interface.ip.to_string(),
            Some(field) => panic!("no value for {field}"),
            None if source.is_null() => variable["value"].as_str().unwrap().into(),
            None => objects.secret_value(&source["secretKeyRef"]).into(),
        }
    }

    pub fn is_ready(&self) -> bool {
        let Running {
            spec, containers, ..
        } = self.running();
        container_specs(spec).zip(containers).all(|(own, it)| {
            passes(it, &own["readinessProbe"]) && passes(it, &own["livenessProbe"])
        })
    }

    #[track_caller]
    pub fn wait_until_ready(&self) {
        wait_until(&format!("{} is ready", self.name), || self.is_ready());
    }

    /// The hook and then SIGTERM, for the sidecar last. Tells whether every hook succeeded.
    pub fn terminate(&mut self) -> bool {
        let running = self.running.take().expect("the pod exists");
        let grace = running.spec["terminationGracePeriodSeconds"].as_u64();
        let deadline = Instant::now() + seconds(grace.unwrap_or(DEFAULT_GRACE_SECONDS));
        let time_left = || deadline.saturating_duration_since(Instant::now());
        let in_time = format!("{} ends in its grace period, and is not killed", self.name);
        let mut hooks_succeeded = true;
        for (own, container) in container_specs(&running.spec)
            .rev()
            .zip(running.containers.iter().rev())
        {
            let hook = words(&own["lifecycle"]["preStop"]["exec"]["command"]);
            if !hook.is_empty() {
                let mut command = container.inside(&hook);
                let mut hook = command.stdout(Stdio::null()).spawn().unwrap();
                wait_within(time_left(), &in_time, || hook.try_wait().unwrap().is_some());
                hooks_succeeded &= hook.wait().unwrap().success();
            }
            container.signal(Signal::SIGTERM);
            wait_within(time_left(), &in_time, || !container.node.is_running());
        }
        running.interface.detach();
        hooks_succeeded
    }

    /// As when its node fails.
    pub fn lose(&mut self) {
        let running = self.running.take().expect("the pod exists");
        running.interface.detach();
        for container in running.containers {
            container.end(Signal::SIGKILL);
        }
    }

    pub fn cut_off_from(&self, other: &Self) {
        let other = other.running().interface.ip;
        self.running().interface.cut_off_from(other);
    }
}

/// In the order in which they start.
fn container_specs(spec: &Json) -> impl DoubleEndedIterator<Item = &Json> {
    let first = list(&spec["initContainers"]).iter();
    first.chain(list(&spec["containers"]))
}

fn number<T: TryFrom<u64>>(value: &Json) -> T {
    let number = value.as_u64().and_then(|number| number.try_into().ok());
    number.unwrap_or_else(|| panic!("{value} is not a fitting number"))
}

fn passes(container: &Container, probe: &Json) -> bool {
    let (node, http) = (&container.node, &probe["httpGet"]);
    assert!(node.is_running(), "{node:?} has ended");
    match http["path"].as_str() {
        Some(path) => {
            let address = SocketAddr::new(node.addr().ip(), number(&http["port"]));
            let reply = http_request(address, &format!("GET {path}"), "", "");
            reply.is_ok_and(|reply| reply.status == 200)
        }
        None => probe.is_null() || container.exec(&words(&probe["exec"]["command"])),
    }
}
