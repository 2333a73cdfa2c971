//! Kubernetes's real API server, on loopback. It checks and stores objects, and nothing runs them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::json;

use super::NAMESPACE;
use crate::support::*;

const TOKEN: &str = "test";
const ETCD_FLAGS: &str = "--listen-client-urls http://127.0.0.1:2379 \
    --advertise-client-urls http://127.0.0.1:2379 --listen-peer-urls http://127.0.0.1:2380";
const API_SERVER_FLAGS: &str = "--etcd-servers http://127.0.0.1:2379 --cert-dir . \
    --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
    --token-auth-file tokens --service-account-issuer test \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key";

pub struct ApiServer {
    client_config: PathBuf,
    fleet: Fleet,
}

impl ApiServer {
    /// On the usual ports, so only in an isolated test.
    pub fn start() -> Self {
        let fleet = Fleet::new();
        let folder = fleet.dir();
        fleet.program(program("etcd", ETCD_FLAGS).current_dir(folder));
        run(program("openssl", "genrsa -out accounts.key 2048").current_dir(folder));
        fs::write(
            folder.join("tokens"),
            format!("{TOKEN},admin,1,system:masters\n"),
        )
        .unwrap();
        fleet.program(program("kube-apiserver", API_SERVER_FLAGS).current_dir(folder));

        let client_config = folder.join("client.json");
        let server =
            json!({"server": "https://127.0.0.1:6443", "certificate-authority": "apiserver.crt"});
        let config = json!({
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "test", "user": {"token": TOKEN}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test", "namespace": NAMESPACE}}],
            "current-context": "test",
        });
        fs::write(&client_config, config.to_string()).unwrap();
        let api = Self {
            client_config,
            fleet,
        };
        wait_until("the API server is ready", || {
            api.kubectl("get --raw /readyz")
                .output()
                .unwrap()
                .status
                .success()
        });
        run(api.kubectl("create namespace").arg(NAMESPACE));
        api
    }

    /// Points `helm` or `kubectl` at this server alone.
    pub fn reach<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command
            .env("KUBECONFIG", &self.client_config)
            .env("HOME", self.fleet.dir())
    }

    pub fn kubectl(&self, arguments: &str) -> Command {
        let mut command = program("kubectl", arguments);
        self.reach(&mut command);
        command
    }
}
