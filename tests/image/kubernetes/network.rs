//! A network namespace for each pod, so that each has a `127.0.0.1` of its own. All addresses are loopback ones.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

/// Frees all of 127.0.0.0/8 but one address for other interfaces.
const NARROW_LOOPBACK: &str = "
echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet
ip link set lo up
ip address del 127.0.0.1/8 dev lo
ip address add 127.0.0.1/32 dev lo
";

/// Joins the test, as `own_ip`, to the bridge that the pods will be on. It belongs inside `isolated`.
pub fn build_bridge(own_ip: IpAddr) {
    shell(&format!(
        "mount -t tmpfs tmpfs /run
        {NARROW_LOOPBACK}
        ip link add name pods address 02:00:00:00:00:01 up type bridge
        ip address add {own_ip}/24 scope global dev pods"
    ));
}

pub struct Interface {
    pub ip: IpAddr,
}

impl Interface {
    pub fn attach(ip: IpAddr) -> Self {
        shell(&format!(
            "ip netns add {ip}
            ip link add name {ip} master pods up type veth peer name eth0 netns {ip}"
        ));
        let interface = Self { ip };
        interface.inside(&format!(
            "{NARROW_LOOPBACK}
            ip address add {ip}/24 scope global dev eth0
            ip link set eth0 up"
        ));
        interface
    }

    pub fn namespace(&self) -> PathBuf {
        Path::new("/run/netns").join(self.ip.to_string())
    }

    /// Nothing answers at its address from now on.
    pub fn detach(&self) {
        shell(&format!("ip link del dev {}", self.ip));
    }

    pub fn cut_off_from(&self, other: IpAddr) {
        self.inside(&format!("ip route add blackhole {other}"));
    }

    fn inside(&self, script: &str) {
        let mut enter = Command::new("nsenter");
        enter.arg(format!("--net={}", self.namespace().display()));
        run(enter.args(["sh", "-ec", script]));
    }
}

fn shell(script: &str) {
    run(Command::new("sh").args(["-ec", script]));
}
