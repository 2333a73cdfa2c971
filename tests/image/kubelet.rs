//! Does with the StatefulSet's pods what Kubernetes would: commands, mounts, probes and hooks come from the manifest.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use nix::sys::signal::Signal;
use serde_json::Value as Json;

use crate::container::{Container, Image, volume};
use crate::manifest::{checkout, documents, list, words};
use crate::support::*;

const NAMESPACE: &str = "shop";
/// With what a config file must escape.
const PASSWORD: &str = r#"open "se\same' #$1"#;

pub struct Pod {
    name: String,
    pub host: String,
    pub sentinel: Node,
    pub server: Node,
    /// The sidecar first. Empty while the pod does not exist.
    containers: Vec<Container>,
}

pub struct Cluster {
    pub pods: Vec<Pod>,
    spec: Json,
    image: Image,
    names: Names,
    fleet: Fleet,
}

impl Cluster {
    pub fn apply() -> Self {
        let fleet = Fleet::new();
        let kustomization = &documents("packaging/kubernetes/kustomization.yaml")[0];
        assert_eq!(
            kustomization["images"][0]["newTag"],
            env!("CARGO_PKG_VERSION")
        );
        let config_map = volume(&fleet, "config", 0);
        for file in words(&kustomization["configMapGenerator"][0]["files"]) {
            let source = checkout("packaging/kubernetes").join(&file);
            fs::write(config_map.join(file), fs::read(source).unwrap()).unwrap();
        }
        let resources = documents("packaging/kubernetes/redis.yaml");
        let set = resources.iter().find(|it| it["kind"] == "StatefulSet");
        let set = set.unwrap();
        let pods = (0..set["spec"]["replicas"].as_u64().unwrap()).map(|ordinal| {
            let name = format!("{}-{ordinal}", set["metadata"]["name"].as_str().unwrap());
            let service = set["spec"]["serviceName"].as_str().unwrap();
            Pod {
                host: format!("{name}.{service}.{NAMESPACE}.svc"),
                name,
                sentinel: fleet.prepare_sentinel(Flavor::Ours, &[""]),
                server: fleet.prepare_server(Flavor::Redis, &[""]),
                containers: Vec::new(),
            }
        });
        let mut cluster = Self {
            pods: pods.collect(),
            spec: set["spec"]["template"]["spec"].clone(),
            image: Image::named("on-redis"),
            names: Names::only_a_file(&fleet),
            fleet,
        };
        (0..cluster.pods.len()).for_each(|ordinal| cluster.create(ordinal));
        cluster
    }

    fn container_specs(&self) -> [&Json; 2] {
        ["initContainers", "containers"].map(|kind| &self.spec[kind][0])
    }

    /// On an address that it has never had. Its name resolves only once its Sentinel has started.
    pub fn create(&mut self, ordinal: usize) {
        let (pod, ip) = (&self.pods[ordinal], self.fleet.spare_addr().ip());
        let _ = fs::remove_dir_all(self.volume_of(pod, "scratch"));
        let mut containers = Vec::new();
        for (spec, node) in self
            .container_specs()
            .iter()
            .zip([&pod.sentinel, &pod.server])
        {
            let address = SocketAddr::new(ip, port(&spec["ports"][0]["containerPort"]));
            node.set_endpoint(Endpoint::plain(address));
            node.set_credentials(&[PASSWORD]);
            let container = self.start(pod, spec, node);
            await_probe(&container, &spec["startupProbe"]);
            containers.push(container);
        }
        self.pods[ordinal].containers = containers;
        self.publish_names();
    }

    fn start(&self, pod: &Pod, spec: &Json, node: &Node) -> Container {
        let mut launch = self.image.launch_command(&words(&spec["command"]));
        launch.uid = self.uid();
        launch.is_read_only = spec["securityContext"]["readOnlyRootFilesystem"] == true;
        for variable in list(&spec["env"]) {
            let value = match variable["valueFrom"]["fieldRef"]["fieldPath"].as_str() {
                Some("metadata.name") => pod.name.clone(),
                Some("metadata.namespace") => NAMESPACE.into(),
                Some("status.podIP") => node.ip(),
                None if variable["valueFrom"]["secretKeyRef"].is_object() => PASSWORD.into(),
                _ => panic!("no value for {variable}"),
            };
            let name = variable["name"].as_str().unwrap();
            launch.environment.push(format!("{name}={value}"));
        }
        for mount in list(&spec["volumeMounts"]) {
            let source = self.volume_of(pod, mount["name"].as_str().unwrap());
            let target = mount["mountPath"].as_str().unwrap();
            launch = launch.mount(&source, target, mount["readOnly"] == true);
        }
        launch.start(&self.fleet, node)
    }

    fn uid(&self) -> u32 {
        let uid = &self.spec["securityContext"]["runAsUser"];
        uid.as_u64().unwrap().try_into().unwrap()
    }

    fn volume_of(&self, pod: &Pod, name: &str) -> PathBuf {
        match name {
            "config" => self.fleet.dir().join(name),
            _ => volume(&self.fleet, &format!("{name}-{}", pod.name), self.uid()),
        }
    }

    fn publish_names(&self) {
        let running = self.pods.iter().filter(|pod| !pod.containers.is_empty());
        let hosts = running.map(|pod| (pod.host.as_str(), pod.server.ip()));
        self.names.set(&hosts.collect::<Vec<_>>());
    }

    pub fn wait_until_ready(&self, ordinal: usize) {
        let containers = &self.pods[ordinal].containers;
        for (container, spec) in containers.iter().zip(self.container_specs()) {
            await_probe(container, &spec["readinessProbe"]);
            await_probe(container, &spec["livenessProbe"]);
        }
    }

    /// The hook, then SIGTERM, and the sidecar last.
    pub fn delete(&mut self, ordinal: usize) {
        let containers = std::mem::take(&mut self.pods[ordinal].containers);
        for (container, spec) in containers.iter().zip(self.container_specs()).rev() {
            let hook = words(&spec["lifecycle"]["preStop"]["exec"]["command"]);
            assert!(hook.is_empty() || container.exec(&hook), "the hook failed");
            container.stop();
        }
        self.publish_names();
    }

    /// As when its node fails.
    pub fn lose(&mut self, ordinal: usize) {
        for container in std::mem::take(&mut self.pods[ordinal].containers) {
            container.end(Signal::SIGKILL);
        }
        self.publish_names();
    }

    pub fn lose_volume(&self, ordinal: usize) {
        fs::remove_dir_all(self.volume_of(&self.pods[ordinal], "data")).unwrap();
    }

    pub fn has_shown_the_password(&self) -> bool {
        let mut containers = self.pods.iter().flat_map(|pod| &pod.containers);
        containers.any(|container| {
            let arguments = fs::read(format!("/proc/{}/cmdline", container.pid().unwrap()));
            let shown = container.node.log() + &String::from_utf8_lossy(&arguments.unwrap());
            shown.contains(PASSWORD)
        })
    }
}

fn port(value: &Json) -> u16 {
    value.as_u64().unwrap().try_into().unwrap()
}

#[track_caller]
fn await_probe(container: &Container, probe: &Json) {
    let (node, http) = (&container.node, &probe["httpGet"]);
    wait_until(&format!("{node:?} passes {probe}"), || {
        assert!(node.is_running(), "{node:?} has ended");
        match http["path"].as_str() {
            Some(path) => {
                let address = SocketAddr::new(node.addr().ip(), port(&http["port"]));
                let reply = http_request(address, &format!("GET {path}"), "", "");
                reply.is_ok_and(|reply| reply.status == 200)
            }
            None => probe.is_null() || container.exec(&words(&probe["exec"]["command"])),
        }
    });
}
