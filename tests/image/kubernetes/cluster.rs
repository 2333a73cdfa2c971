//! The controllers' part: one StatefulSet with its host names, and one Deployment behind a Service.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::Value as Json;

use super::pod::Surroundings;
use super::{DOMAIN, NAMESPACE, Objects, Pod, network, selects, volumes};
use crate::container::Image;
use crate::dns::NameServer;
use crate::support::*;

/// Where a Service sends new connections.
pub type Endpoints = Arc<Mutex<Vec<SocketAddr>>>;

pub struct Cluster {
    pub objects: Objects,
    /// Those of the StatefulSet, by ordinal.
    pub pods: Vec<Pod>,
    /// Those of the Deployment.
    pub proxies: Vec<Pod>,
    pub proxy_endpoints: Endpoints,
    /// While set, DNS gives what it gave before, as a cache does.
    pub has_stale_names: bool,
    login: Endpoint,
    image: Image,
    name_server: NameServer,
    names_for_the_test: Names,
    pub fleet: Fleet,
}

impl Cluster {
    /// `image` stands for the one that the StatefulSet names.
    pub fn new(image: &str) -> Self {
        let fleet = Fleet::new();
        let own_address = fleet.spare_addr();
        network::build_bridge(own_address.ip());
        let search_domains = format!("{NAMESPACE}.svc.{DOMAIN} svc.{DOMAIN} {DOMAIN}");
        Self {
            objects: Objects::default(),
            pods: Vec::new(),
            proxies: Vec::new(),
            proxy_endpoints: Endpoints::default(),
            has_stale_names: false,
            login: Endpoint::plain(own_address),
            image: Image::named(image),
            name_server: NameServer::start(&fleet, own_address.ip(), &search_domains),
            names_for_the_test: Names::only_a_file(&fleet),
            fleet,
        }
    }

    pub fn login(&self) -> Endpoint {
        self.login.clone()
    }

    /// Changes the password, or the TLS, with which the test reaches every pod.
    pub fn set_login(&mut self, login: Endpoint) {
        for node in self.pods.iter().flat_map(Pod::nodes) {
            node.set_endpoint(Endpoint {
                addr: node.addr(),
                ..login.clone()
            });
        }
        self.login = login;
    }

    pub fn stateful_set(&self) -> &Json {
        self.objects.all("StatefulSet").next().unwrap()
    }

    /// The name that clients and Sentinels know the pod by.
    pub fn host_of(&self, ordinal: usize) -> String {
        let service = self.stateful_set()["spec"]["serviceName"].as_str().unwrap();
        format!("{}.{service}.{NAMESPACE}.svc", self.pods[ordinal].name)
    }

    /// Creates the pods that the StatefulSet lacks.
    pub fn create_missing(&mut self) {
        let set = self.stateful_set().clone();
        for ordinal in 0..replicas_of(&set) {
            if ordinal == self.pods.len() {
                let name = format!("{}-{ordinal}", set["metadata"]["name"].as_str().unwrap());
                self.pods.push(Pod::new(&self.fleet, name, pod_spec(&set)));
            }
            if !self.pods[ordinal].exists() {
                self.create(ordinal);
            }
            if set["spec"]["podManagementPolicy"] != "Parallel" {
                self.pods[ordinal].wait_until_ready();
            }
        }
    }

    /// Its name resolves only once its containers have started.
    pub fn create(&mut self, ordinal: usize) {
        let spec = pod_spec(self.stateful_set()).clone();
        let mut pods = std::mem::take(&mut self.pods);
        pods[ordinal].start(&spec, &self.surroundings(&self.image));
        self.pods = pods;
        self.publish_names();
    }

    fn surroundings<'a>(&'a self, image: &'a Image) -> Surroundings<'a> {
        Surroundings {
            fleet: &self.fleet,
            objects: &self.objects,
            image,
            resolver_config: &self.name_server.resolver_config,
            login: &self.login,
        }
    }

    pub fn publish_names(&self) {
        if self.has_stale_names {
            return;
        }
        let set = self.stateful_set();
        let service = set["spec"]["serviceName"].as_str().unwrap();
        let service = &self.objects.named("Service", service)["spec"];
        assert!(service["clusterIP"] == "None" && selects(&service["selector"], set));
        let has_name = |pod: &Pod| {
            pod.exists() && (service["publishNotReadyAddresses"] == true || pod.is_ready())
        };
        let named = self.pods.iter().enumerate().filter(|it| has_name(it.1));
        let hosts: Vec<_> = named
            .map(|(ordinal, pod)| (self.host_of(ordinal), pod.server().ip()))
            .collect();
        let short = hosts.iter().map(|(host, ip)| (host.as_str(), ip.clone()));
        self.names_for_the_test.set(&short.collect::<Vec<_>>());
        let full = hosts
            .iter()
            .map(|(host, ip)| (format!("{host}.{DOMAIN}"), ip.clone()));
        self.name_server.set(&full.collect::<Vec<_>>());
    }

    #[track_caller]
    pub fn delete(&mut self, ordinal: usize) {
        assert!(self.pods[ordinal].terminate(), "the hook failed");
        self.publish_names();
    }

    /// As a scale to 0 does: all at once, whether or not their hooks succeed.
    pub fn delete_all(&mut self) {
        thread::scope(|scope| {
            for pod in self.pods.iter_mut().filter(|pod| pod.exists()) {
                scope.spawn(|| pod.terminate());
            }
        });
        self.publish_names();
    }

    pub fn lose(&mut self, ordinal: usize) {
        self.pods[ordinal].lose();
        self.publish_names();
    }

    pub fn data_volume(&self, ordinal: usize) -> PathBuf {
        volumes::path_of_own(self.fleet.dir(), "data", &self.pods[ordinal].name)
    }

    /// Each pod goes as soon as the one before is ready: Kubernetes before 1.34 ignores `minReadySeconds` here.
    pub fn roll_pods(&mut self) {
        for ordinal in (0..self.pods.len()).rev() {
            self.delete(ordinal);
            self.create(ordinal);
            self.pods[ordinal].wait_until_ready();
        }
    }

    /// A pod of the Deployment that no Service leads to yet.
    pub fn start_proxy(&self) -> Pod {
        let spec = pod_spec(self.objects.all("Deployment").next().unwrap());
        let mut pod = Pod::new(&self.fleet, "proxy".into(), spec);
        pod.start(spec, &self.surroundings(&Image::named("haproxy")));
        pod
    }

    /// Starts the Deployment's pods, and then ends those that it had.
    pub fn roll_proxies(&mut self, service: &str) {
        let deployment = self.objects.all("Deployment").next().unwrap();
        let service = &self.objects.named("Service", service)["spec"];
        assert!(selects(&service["selector"], deployment));
        let port = service["ports"][0]["port"].as_u64().unwrap();
        let new = (0..replicas_of(deployment)).map(|_| self.start_proxy());
        let new: Vec<_> = new.collect();
        new.iter().for_each(Pod::wait_until_ready);
        let address = |pod: &Pod| format!("{}:{port}", pod.server().ip()).parse().unwrap();
        *self.proxy_endpoints.lock().unwrap() = new.iter().map(address).collect();
        let mut old = std::mem::replace(&mut self.proxies, new);
        thread::scope(|scope| {
            for pod in &mut old {
                scope.spawn(|| assert!(pod.terminate(), "the hook failed"));
            }
        });
    }
}

fn pod_spec(workload: &Json) -> &Json {
    &workload["spec"]["template"]["spec"]
}

fn replicas_of(workload: &Json) -> usize {
    let replicas = workload["spec"]["replicas"].as_u64().unwrap();
    replicas.try_into().unwrap()
}
